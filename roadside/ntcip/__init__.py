"""NTCIP 1207 ramp meters and NTCIP 1209 detectors, over SNMP."""
