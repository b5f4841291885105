"""The console: one live page, fed by one MQTT connection.

The `client` hears the region and sends its requests. `tables` keeps what it hears as `rows`, and
`pages` sends each open page those that changed, five times a second. `static/` draws them. What a
page asks for goes through `asks`, to the coordinator or to the map of `streets`.
"""
