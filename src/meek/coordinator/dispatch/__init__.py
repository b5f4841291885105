"""The dispatcher: messages and the time go in; records to commit and messages to send come out.

It does no I/O and reads no clock. `Dispatcher.step` is the way in. The ledger also reads `records`
and `changes`, and whatever shows a stored task uses `render`.

    inputs, changes      what goes into a step, and what comes out
    operations/          answering clients
    reports, progress    hearing phones, with `belief` to say which reports can be trusted
    review               acting on a phone's assessment, and waking when it may next change
    remedies             what is done about a booking in trouble
    proposals, apply     where a task would go; and making, moving and ending bookings
    step                 one step under way, and all that it has changed so far
    plans                a phone's plan, derived from its bookings
    tracking             where a phone is in relation to each booking
    assessment           what is to be expected of each booking
    state, records       the open tasks and the phones
"""
