"""The search for a family of gates: pulses that depend smoothly on one or two parameters."""
