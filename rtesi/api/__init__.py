"""What stands behind the public names in `rtesi`. Import them from there."""
