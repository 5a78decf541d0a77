"""The UltraZohm as test inverter, through its JavaScope protocol."""
