"""The dispatcher: messages and the time go in; records to commit and messages to send come out.

It does no I/O and reads no clock. `Dispatcher` is all that the rest of Meek sees.

    region                          the open tasks and the phones, and what must be told of them
    requests, submissions,          answering clients
      amendments, supervision
    reports, progress               hearing phones
    belief                          what do we believe of this phone?
    outlook                         what does that mean for each of its bookings?
    promises                        what do we do about it?
    postings, replans               where idle phones should wait, and better plans
    placing                         the one way in which a booking is made, moved or ended
"""
