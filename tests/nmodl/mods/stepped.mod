: A made-up calcium-gated channel that steps its own gate, as old files do.

NEURON {
    SUFFIX hh
    USEION k READ ek WRITE ik
    USEION ca READ cai
}

PARAMETER { gbar = 0.001 (mho/cm2) dt (ms) v (mV) }

ASSIGNED { ek (mV) cai (mM) ik (mA/cm2) qinf qtau fraction }

STATE { q }

INITIAL {
    rates()
    q = qinf
}

BREAKPOINT {
    SOLVE advance
    ik = gbar*q*(v - ek)
}

PROCEDURE advance() {
    rates()
    q = q + fraction*(qinf - q)
    VERBATIM
    return 0;
    ENDVERBATIM
}

PROCEDURE rates() {
    if (cai > 1e-9) { qinf = 1/(1 + exp(-(log(cai) + 7)*2)) } else { qinf = 0 }
    if (v < -40) { qtau = 30 }
    if (v >= -40) { qtau = 8 }
    fraction = 1 - exp(-dt/qtau)
}
