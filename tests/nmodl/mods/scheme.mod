: A made-up chain of closed states, and a second scheme whose INITIAL does not add up to its total.

DEFINE CLOSED 3

NEURON {
    SUFFIX chain
    USEION k READ ek WRITE ik
    RANGE gbar
}

CONSTANT { slope = 25 (mV) }

PARAMETER { gbar = 0 (S/cm2) }

ASSIGNED { v (mV) ek (mV) ik (mA/cm2) up (/ms) down (/ms) }

STATE { c[CLOSED] o free blocked }

INITIAL {
    SOLVE opening STEADYSTATE sparse
    free = 0.3
}

BREAKPOINT {
    SOLVE opening METHOD sparse
    ik = gbar*o*free*(v - ek)
}

KINETIC opening {
    up = 2*exp(v/slope)
    down = 0.1*exp(-v/slope)
    FROM j = 0 TO CLOSED - 2 {
        ~ c[j] <-> c[j + 1] ((CLOSED - j)*up, (j + 1)*down)
    }
    ~ c[2] <-> o (up, 3*down)
    CONSERVE c[0] + c[1] + c[2] + o = 1
    ~ free <-> blocked (0.05*o, 0.02)
    CONSERVE free + blocked = 1
}
