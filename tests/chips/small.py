"""A chip of three qubits whose gates take a moment each."""

CHIP = """\
description = "Three <qubits>"

[each.qubit]
rows = "qubits.csv"
system.levels = { q = 2 }
system.hamiltonian = "f*n(q) + plus_hc(gain*drive/2*adag(q))"
controls.drive = { iq = true, max = "60 MHz", carrier = "q" }
noise = { t1 = { q = "T1" }, t2 = { q = "T2" } }

[each.link]
rows = "links.csv"
system.hamiltonian = "zz*n(c)*n(d)"

[pulse]
duration = "20 ns"
samples = 4

[optimizer]
goal = 1e-5
prefer = "first"

[gates.sx]
each = "qubit"
controls = ["drive"]
target = { gate = "SX", on = ["q"] }
noise = false
"""
QUBITS = "q,f [MHz],gain,T1 [us],T2 [us]\nq0,5000,1,100,50\nq1,5100,1,80,60\nq2,4900,1,60,70\n"
LINKS = "c,d,zz [kHz]\nq0,q1,20\nq2,q1,-40\n"


def write_chip(folder, text=CHIP, qubits=QUBITS, links=LINKS):
    for name, content in {"chip.toml": text, "qubits.csv": qubits, "links.csv": links}.items():
        (folder / name).write_bytes(content.encode())
    return folder / "chip.toml"
