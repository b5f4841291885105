"""The coordinator: scheduling, the dispatcher, the ledger and the service around them."""
