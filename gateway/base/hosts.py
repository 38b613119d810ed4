"""Whether a host is this machine."""

import ipaddress


def is_loopback(host: str) -> bool:
    """No name is looked up, since the owner of a name can make it resolve to anything."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
