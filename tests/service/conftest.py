import pytest

from tests.service.ward import PASSWORD, Ward


@pytest.fixture
def ward(processes, monkeypatch):
    monkeypatch.setenv("RTESI_MQTT_PASSWORD", PASSWORD)
    made = Ward(processes)
    yield made
    for amplifier in made.amplifiers:
        amplifier.close()
