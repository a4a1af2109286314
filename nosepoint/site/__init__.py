"""Wires plant, agents, checker and dashboard into a whole site, on MQTT or a virtual network."""
