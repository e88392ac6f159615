"""Which columns or arrays hold the amplitudes, and which their labels."""
