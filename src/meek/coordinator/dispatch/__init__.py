"""The dispatcher: events and the time go in; records to commit and messages to send come out.

It does no I/O and reads no clock. `requests` answers clients, `reports` hears phones, and
`promises` decides when a booking can no longer be kept and where its task goes next. All three
change the one `Board`, which notes what the ledger and the broker must be told.
"""
