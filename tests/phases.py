from qcde.progress import open_phases


def cancel_open_phases():
    """As leaving their blocks does, but from within the work."""
    for each in open_phases():
        each.cancelled = True
