"""A dispatcher for emergency responders' phones, over MQTT."""
