"""The closed loop: rules propose, and the interlocks alone decide."""
