"""HELICS: value federates on the ZMQ core, with global time coordination and a declared period."""

import time

import harness
import helics as h

(PORT,) = harness.free_ports(1)
NETWORK = "--local_interface=tcp://127.0.0.1 --timeout=300s --networktimeout=300s"


def federate(name, offset):
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --broker_address=tcp://127.0.0.1:{PORT} {NETWORK}")
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 2)
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_OFFSET, offset)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    h.helicsFederateInfoSetIntegerProperty(info, h.HELICS_PROPERTY_INT_LOG_LEVEL, h.HELICS_LOG_LEVEL_ERROR)
    return h.helicsCreateValueFederate(name, info)


def echo(index):
    me = federate(f"home{index}", 1)
    out = h.helicsFederateRegisterGlobalPublication(me, f"plan{index}", h.HELICS_DATA_TYPE_RAW, "")
    signal = h.helicsFederateRegisterSubscription(me, "signal", "")
    h.helicsFederateEnterExecutingMode(me)
    for round_ in range(harness.ROUNDS + 1):
        h.helicsFederateRequestTime(me, 2 * round_ + 3)
        h.helicsPublicationPublishBytes(out, h.helicsInputGetBytes(signal))
    time.sleep(60)


harness.fork(echo)
options = f"--federates={harness.PROCESSES + 1} --globaltime --port={PORT} --loglevel=error {NETWORK}"
broker = h.helicsCreateBroker("zmq", "", options)
me = federate("coordinator", 0)
signal = h.helicsFederateRegisterGlobalPublication(me, "signal", h.HELICS_DATA_TYPE_RAW, "")
plans = [h.helicsFederateRegisterSubscription(me, f"plan{index}", "") for index in range(harness.PROCESSES)]
h.helicsFederateEnterExecutingMode(me)
joined_at, ends = time.perf_counter(), []
h.helicsFederateRequestTime(me, 2)
for round_ in range(harness.ROUNDS):
    payload = harness.packed(round_)
    h.helicsPublicationPublishBytes(signal, payload)
    h.helicsFederateRequestTime(me, 2 * round_ + 4)
    assert all(h.helicsInputGetBytes(plan) == payload for plan in plans)
    ends.append(time.perf_counter())
harness.finish(joined_at, ends)
