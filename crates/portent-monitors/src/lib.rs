//! Turns the output of Zeek, Suricata, Snort and CrowdSec into suspects.
