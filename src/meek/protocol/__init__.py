"""What every program shares: messages, topics, geography, the clock and the MQTT link."""

VERSION = "0.1.0"
