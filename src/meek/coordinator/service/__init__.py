"""The service: the dispatcher, joined to a broker, a ledger and a clock.

It works in turns. A turn takes a batch from the inboxes, lets the dispatcher decide, commits the
changes, and only then publishes them and acknowledges the batch. Whatever goes wrong before the
commit, the dispatcher is made anew from the ledger and the batch is taken again.
"""
