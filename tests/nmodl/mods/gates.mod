TITLE Made-up sodium and potassium channels

COMMENT
Written for these tests. It fits no recording.
ENDCOMMENT

NEURON {
    SUFFIX demo
    USEION na READ ena WRITE ina
    USEION k READ ek WRITE ik
    NONSPECIFIC_CURRENT i
    RANGE gnabar, gkbar, gleak
}

PARAMETER {
    gnabar = 0.02 (S/cm2)  : peak conductance
    gkbar = 40 (pS/um2)
    gleak = 1e-5 (mho/cm2)
    e = -71 (mV)
    ek = -88 (mV)
    vhalf = -37 (mV)
    q10 = 2.5
    celsius = 21 (degC)
}

ASSIGNED { v (mV) ena (mV) ina (mA/cm2) ik (mA/cm2) i (mA/cm2) minf mtau (ms) hinf htau (ms) an bn tadj }

STATE { m h w }

INITIAL {
    rates(v)
    m = minf
    h = hinf
    w = 0.25
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gnabar*m*m*m*h*(v - ena)
    ik = (1e-4)*gkbar*w^2*(v - ek)
    i = gleak*(v - e)
}

DERIVATIVE gates {
    rates(v)
    m' = (minf - m)/mtau
    h' = (hinf - h)/htau
    w' = an*(1 - w) - bn*w
}

UNITSOFF
PROCEDURE rates(v (mV)) {
    LOCAL a, b
    TABLE minf, mtau, hinf, htau, an, bn DEPEND celsius FROM -100 TO 100 WITH 400
    tadj = q10^((celsius - 21)/10)
    a = 0.2*linoid(vhalf - v, 7)
    b = 0.15*linoid(v - vhalf, 7)
    minf = a/(a + b)
    mtau = 1/(a + b)
    mtau = mtau/tadj
    hinf = 1/(1 + exp((v + 58)/6))
    if (v < -70) {
        htau = 12
    } else if (v < -20) {
        htau = 2 - (v + 20)/5
    } else {
        htau = 2
    }
    if (v == -30) { v = v + 0.0001 }
    an = tadj*0.01*(v + 30)/(1 - exp(-(v + 30)/9))
    bn = tadj*0.08*exp(-(v + 45)/50)
}
UNITSON

INCLUDE "linoid.inc"
