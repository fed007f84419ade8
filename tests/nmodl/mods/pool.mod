: A made-up calcium pool with a floor.

NEURON {
    SUFFIX shell
    USEION ca READ ica WRITE cai
}

PARAMETER { gain = 0.4 tau = 15 (ms) least = 1e-3 (mM) }

ASSIGNED { ica (mA/cm2) }

STATE { cai (mM) }

INITIAL { cai = 2*least }

BREAKPOINT {
    SOLVE decay METHOD cnexp
    if (cai < least) { cai = least }
}

DERIVATIVE decay { cai' = -gain*ica - cai/tau }
