"""Real phones, through the OwnTracks app.

The app knows nothing of tasks. It reports where it is, keeps a list of waypoints, and says when it
crosses the edge of one. `responder` makes a phone of that, with no I/O and no clock: `waypoints`
words its plan for the app, and `visit` judges from its movements whether the work was done.
`app_clock` corrects its times. `bridge` joins a roster's responders to the broker.
"""
