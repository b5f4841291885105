"""One folder that holds a team's broker, accounts and services. See docs/site.md."""
