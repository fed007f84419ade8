"""Additions to the relay cell, and cells with a reset, for tests and benchmarks. They fit no recording."""

NOISE = """
    I_noise = g_noise*(v - 0*mV) : amp/meter**2
    dg_noise/dt = (mean_noise - g_noise)/tau_noise + sigma_noise*sqrt(2/tau_noise)*xi : siemens/meter**2
    mean_noise = 0.004*msiemens/cm**2 : siemens/meter**2
    sigma_noise = 0.001*msiemens/cm**2 : siemens/meter**2
    tau_noise = 3*ms : second
"""
THREE_STATES = """
    I_k = 0.3*msiemens/cm**2 * opened * (v + 90*mV) : amp/meter**2
    dclosed/dt = back*primed - forth*closed : 1
    dprimed/dt = forth*closed + back*opened - (back + forth)*primed : 1
    dopened/dt = forth*primed - back*opened : 1
    forth = exp((v/mV + 20)/20)/(5*ms) : hertz
    back = 0.2/ms : hertz
"""
GATE_AND_POOL = """
    I_L = 0.05*msiemens/cm**2 * ready/(1 + exp(-(v/mV + 30)/6)) * (v - 100*mV) : amp/meter**2
    dready/dt = (1/(1 + (pool/uM)**2) - ready)/(4*ms) : 1
    dpool/dt = (0.1*uM - pool)/(20*ms) - 0.2*uM/ms*I_L/(uA/cm**2) : mmolar
"""
DENDRITE = """
    I_axial = 5*msiemens/cm**2*(v - v_near) : amp/meter**2
    dv_near/dt = (50*(v - v_near) + 20*(v_far - v_near) - 0.05*(v_near + 65*mV))/ms : volt
    dv_far/dt = (20*(v_near - v_far) - 0.05*(v_far + 65*mV) - slow*(v_far + 90*mV))/ms : volt
    dslow/dt = (1/(1 + exp(-(v_far/mV + 30)/7)) - slow)/(10*ms) : 1
"""
ADEX = """
    dv/dt = (I_app - g_L*(v - E_L) + g_L*Delta*exp((v - v_T)/Delta) - w)/C : volt (unless refractory)
    dw/dt = (4*nS*(v - E_L) - w)/(144*ms) : amp
    C = 281*pF : farad
    I_app = 0*nA : amp
    g_L = 30*nS : siemens
    E_L = -70.6*mV : volt
    v_T = -50.4*mV : volt
    Delta = 2*mV : volt
    v_spike = 0*mV : volt
    v_after_spike = E_L : volt
    w_after_spike = w + 0.08*nA : amp
    refractory_period = 2*ms : second
"""
IZHIKEVICH = """
    dv/dt = (0.04*(v/mV)**2 + 5*v/mV + 140 - u + I_app)*mV/ms : volt
    du/dt = 0.02*(0.2*v/mV - u)/ms : 1
    I_app = 0 : 1
    d = 8 : 1
    v_spike = 30*mV : volt
    v_after_spike = -65*mV : volt
    u_after_spike = u + d : 1
"""


def thirteen_states():
    """A resurgent sodium scheme: ladders of closed and inactivated states, an open one and a blocked one.

    Its fastest rate passes 2,000/ms at the top of a spike.
    """
    rates = {("C5", "O"): "150/ms", ("O", "C5"): "40/ms", ("I5", "I6"): "150/ms", ("I6", "I5"): "40/ms"}
    rates |= {("O", "B"): "1.75/ms", ("B", "O"): "0.03/ms*exp(-v/(25*mV))"}
    rates |= {("O", "I6"): "0.75/ms", ("I6", "O"): "0.005/ms"}
    for k in range(1, 6):
        rates |= {(f"C{k}", f"I{k}"): f"0.005/ms*rise**{k - 1}", (f"I{k}", f"C{k}"): f"0.5/ms*fall**{k - 1}"}
    for k in range(1, 5):
        rates |= {(f"C{k}", f"C{k + 1}"): f"{5 - k}*up", (f"C{k + 1}", f"C{k}"): f"{k}*down"}
        rates |= {(f"I{k}", f"I{k + 1}"): f"{5 - k}*up*rise", (f"I{k + 1}", f"I{k}"): f"{k}*down*fall"}
    lines = [
        "I_NaR = 3*msiemens/cm**2*O*(v - E_Na) : amp/meter**2",
        "up = 150/ms*exp(v/(20*mV)) : hertz",
        "down = 3/ms*exp(-v/(20*mV)) : hertz",
        "rise = 150**0.25 : 1",
        "fall = 0.01**0.25 : 1",
    ]
    for state in dict.fromkeys(source for source, _ in rates):
        gains = [f"{rate}*{source}" for (source, target), rate in rates.items() if target == state]
        losses = [rate for (source, _), rate in rates.items() if source == state]
        lines.append(f"d{state}/dt = {' + '.join(gains)} - ({' + '.join(losses)})*{state} : 1")
    return "\n".join(lines)
