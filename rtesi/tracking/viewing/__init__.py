"""What viewers are sent: frames, the background, and trends."""
