"""The keys of `[noise]`. The device reads the decay, and `spectra` the rest."""

from qcde.experiment.document import forms
from qcde.experiment.files.opening import COLUMNS

SPECTRUM_KEYS: forms.Keys = {
    "of": forms.text("The parameter or the control that fluctuates."),
    "relative": forms.flag("Whether the quantity is multiplied by 1 + β, and not increased by β."),
    "rms": forms.quantity("The standard deviation of β. With no other key, β is constant during a pulse."),
    "correlation_time": forms.quantity("With `rms`, the τ of a Lorentzian spectrum."),
    "centre": forms.quantity("With `rms` and `width`, the frequency of a Gaussian bump."),
    "width": forms.quantity("The σ of that bump."),
    "density": forms.quantity("The one-sided √S at the frequency `at`, per √Hz, which is not written."),
    "at": forms.quantity("The frequency at which `density` holds; 1 Hz if absent."),
    "exponent": forms.quantity("S falls as 1/f to this power; 0 if absent."),
    "from": forms.quantity("The lowest frequency of that power law."),
    "to": forms.quantity("Its highest frequency."),
    "file": forms.text("The file of a measured √S."),
    "columns": COLUMNS,
}
NOISE_KEYS: forms.Keys = {
    "t1": forms.by_name("By subsystem, the time of relaxation.", forms.quantity()),
    "t2": forms.by_name("By subsystem, the time of coherence, which is at most 2·T1.", forms.quantity()),
    "collapse": forms.one_or_more("Lindblad operators, as expressions.", forms.text()),
    "loss": forms.one_or_more("Operators L that add −iL†L/2 to H, so that what decays is leakage.", forms.text()),
    "spectra": forms.list_of("Gaussian noise β(t), by its spectrum.", forms.table("", SPECTRUM_KEYS, ["of"])),
}
