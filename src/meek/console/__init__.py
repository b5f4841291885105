"""The console: one live page, fed by one MQTT connection.

The `desk` hears the region and sends its requests. The `picture` turns what it hears into rows, and
the `server` sends each page those that changed, five times a second. `static/` draws them.
"""
