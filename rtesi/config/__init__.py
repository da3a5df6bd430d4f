"""Settings, and the profiles that hold them."""
