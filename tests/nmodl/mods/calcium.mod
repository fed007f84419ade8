: A made-up calcium channel with a GHK term, a leak at the Nernst potential, and a buffered pool.

NEURON {
    SUFFIX cap
    USEION ca READ cao, eca WRITE ica, cai
}

UNITS {
    (mV) = (millivolt)
    (mM) = (milli/liter)
    F = (faraday) (kilocoulombs)
    R = (k-mole) (joule/degC)
}

PARAMETER {
    pbar = 2e-5 (cm/s)
    gleak = 1e-7 (S/cm2)
    depth = 0.5 (um)
    rest = 1e-4 (mM)
    total = 0.02 (mM)
    celsius (degC)
}

ASSIGNED { v (mV) cao (mM) eca (mV) ica (mA/cm2) }

STATE { m cai (mM) buffer (mM) bound (mM) }

INITIAL {
    m = opening(v)
    cai = rest
    buffer = total
}

BREAKPOINT {
    SOLVE gate
    SOLVE pool METHOD sparse
    ica = pbar*m*m*ghk(v, cai, cao) + gleak*(v - eca)
}

DERIVATIVE gate { m' = (opening(v) - m)/3 }

KINETIC pool {
    COMPARTMENT depth { cai }
    ~ cai << (-10*ica/(2*F) + depth*(rest - cai)/20)
    ~ cai + buffer <-> bound (5, 0.01)
    CONSERVE buffer + bound = total
}

FUNCTION opening(v (mV)) { opening = 1/(1 + exp(-(v + 20)/8)) }

FUNCTION ghk(v (mV), inside (mM), outside (mM)) {
    LOCAL z
    z = 2*F*v/(R*(celsius + 273.15))
    if (fabs(1 - exp(-z)) < 1e-6) {
        ghk = 2*F*(inside - outside*exp(-z))*(1 + z/2)
    } else {
        ghk = 2*F*z*(inside - outside*exp(-z))/(1 - exp(-z))
    }
}
