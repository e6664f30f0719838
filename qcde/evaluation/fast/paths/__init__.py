"""Expectation values along the pulse, with their gradients: for `[[avoid]]` and for a readout."""
