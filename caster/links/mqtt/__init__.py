"""Publishing stations to an MQTT broker, and taking them from one."""
