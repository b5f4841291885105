"""Each person of a roster as a phone, with a web page and alerts.

`handset` is one person's phone, with no I/O and no clock. What it must not forget is a `memory`,
which `store` saves before anything is sent. `whereabouts` says where the person is taken to be,
`alerts` what they must be told, and `view` what their page shows.

`service` joins the handsets to the broker and, through `courier`, to Apprise. `web` serves the page
to whoever holds one of the `links`.
"""
