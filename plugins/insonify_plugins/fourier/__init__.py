"""Methods that migrate plane waves by remapping their echoes' spectrum.

`stolt`, `garcia`, `lu`, `slant_stack` and `fourier_slice` are plugins, and the other modules are their core.
Wavenumbers are in cycles per metre. x is counted from the array's centre, and time from when a wave crosses it.
"""
