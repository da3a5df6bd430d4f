"""Where results go: MQTT, LSL outlets and the output folder."""
