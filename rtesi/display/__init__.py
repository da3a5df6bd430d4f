"""The bed and ward views. They run in their own process and are fed only by MQTT."""
