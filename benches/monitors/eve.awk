# Writes `bytes` bytes of events in the shape of Suricata's: 10% alerts, and the rest flows, DNS and TLS.
BEGIN {
    for (i = 0; written < bytes; i++) {
        source = i % 7 ? "203.0.113." i % 251 : "192.0.2.1"
        line = sprintf("{\"timestamp\":\"2025-03-01T%02d:%02d:%02d.%06d+0100\",\"flow_id\":4711%09d,\"in_iface\":\"eth0\"," \
            "\"src_ip\":\"%s\",\"src_port\":%d,\"dest_ip\":\"192.0.2.2\",\"dest_port\":443,\"proto\":\"TCP\",%s}",
            i / 360000 % 24, i / 6000 % 60, i / 100 % 60, i % 100 * 10000, i, source, 1024 + i % 60000, event(i))
        print line
        written += length(line) + 1
    }
}

function flow(i) {
    return sprintf("\"flow\":{\"pkts_toserver\":%d,\"pkts_toclient\":%d,\"bytes_toserver\":%d,\"bytes_toclient\":%d," \
        "\"start\":\"2025-03-01T00:00:00.000000+0100\",\"state\":\"closed\",\"reason\":\"timeout\",\"alerted\":false}",
        i % 50, i % 70, i % 9000, i % 80000)
}

function event(i) {
    if (i % 10 == 0)
        return sprintf("\"event_type\":\"alert\",\"alert\":{\"action\":\"allowed\",\"gid\":1,\"signature_id\":%d,\"rev\":2," \
            "\"signature\":\"Made-up probe of a service\",\"category\":\"Attempted Information Leak\",\"severity\":%d},%s",
            9000000 + i % 300, 1 + i % 3, flow(i))
    if (i % 10 < 6)
        return "\"event_type\":\"flow\"," flow(i) ",\"tcp\":{\"tcp_flags\":\"1b\",\"syn\":true,\"fin\":true,\"ack\":true}"
    if (i % 10 < 9)
        return sprintf("\"event_type\":\"dns\",\"dns\":{\"type\":\"answer\",\"id\":%d,\"rrname\":\"host%d.example.org\"," \
            "\"rcode\":\"NOERROR\",\"answers\":[{\"rrtype\":\"A\",\"ttl\":300,\"rdata\":\"198.51.100.%d\"}]}",
            i % 65536, i % 999, i % 250)
    return sprintf("\"event_type\":\"tls\",\"tls\":{\"subject\":\"CN=host%d.example.org\",\"issuerdn\":\"CN=Example CA\"," \
        "\"version\":\"TLS 1.3\",\"notbefore\":\"2025-01-01T00:00:00\",\"notafter\":\"2026-01-01T00:00:00\"}", i % 999)
}
