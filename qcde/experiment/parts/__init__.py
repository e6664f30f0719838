"""Devices that fall apart into a core and parts, as `qcde.physics.parts` describes. None is ever built whole."""
