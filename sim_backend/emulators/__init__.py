"""The simulated plant behind the wire protocols of real devices. They share no code with the drivers."""
