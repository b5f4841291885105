"""The loop around the dispatcher: receive, decide, commit, publish, acknowledge."""
