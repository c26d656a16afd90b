"""The client acknowledges at once where the system lets it, and works where it does not."""

import socket

import pytest

from gridparley.network import mqtt
from support.mosquitto import mosquitto


@pytest.mark.parametrize("option", [getattr(socket, "TCP_QUICKACK", None), None, 9999])
def test_reads_are_acknowledged_at_once_if_the_system_can(tmp_path, monkeypatch, option):
    asked, set_option = [], socket.socket.setsockopt
    monkeypatch.setattr(mqtt, "_QUICK_ACK", option)
    monkeypatch.setattr(socket.socket, "setsockopt", lambda *given: asked.append(given[1:]) or set_option(*given))
    with mosquitto(tmp_path) as url:
        connection = mqtt.MqttConnection(mqtt.BrokerAddress.parse(url), ["echo"])
        connection.open()
        connection.client.publish("echo", b"hello")
        arrived = connection.take(10)
        connection.close()
    assert [message.payload for message in arrived] == [b"hello"]
    assert ((socket.IPPROTO_TCP, option, 1) in asked) == (option is not None)
