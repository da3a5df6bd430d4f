"""The live service: tasks, reconnection and shutdown."""
