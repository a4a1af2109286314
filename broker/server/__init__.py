"""The MQTT 3.1.1 server inside the embedded broker. Sections cited are those of the standard."""
