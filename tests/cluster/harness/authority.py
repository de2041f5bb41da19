"""Certificates as a company's own authority would issue them."""

import pathlib
import tempfile
import time

from .processes import run

DAY = 24 * 3600

SETTINGS = """
[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
default_md = sha256
policy = any
[any]
organizationalUnitName = optional
commonName = supplied
[extensions]
"""


class Certificate:
    """With its key. It signs itself if it has no issuer, and is an authority if `uses` is None."""

    def __init__(self, subject, issuer=None, seconds=30 * DAY, uses="serverAuth,clientAuth"):
        self.expiry = int(time.time()) + seconds
        start, end = (time.strftime("%Y%m%d%H%M%SZ", time.gmtime(moment))
                      for moment in (time.time() - 2 * DAY, self.expiry))
        extensions = (f"extendedKeyUsage = {uses}\nsubjectAltName = IP:127.0.0.1" if uses else
                      "basicConstraints = critical,CA:TRUE\nkeyUsage = keyCertSign")
        with tempfile.TemporaryDirectory() as name:
            folder = pathlib.Path(name)
            (folder / "index").touch()
            (folder / "settings").write_text(SETTINGS + extensions)
            run("openssl", "req", "-new", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-nodes", "-subj", subject, "-keyout", "key", "-out", "request", cwd=folder)
            signer = ["-selfsign", "-keyfile", "key"]
            if issuer:
                issuer.write(folder / "issuer")
                signer = ["-cert", "issuer.crt", "-keyfile", "issuer.key"]
            self.text = run("openssl", "ca", "-batch", "-notext", "-config", "settings", *signer,
                            "-extensions", "extensions", "-in", "request", "-startdate", start,
                            "-enddate", end, cwd=folder).stdout
            self.key = (folder / "key").read_text()

    def write(self, stem, *chain):
        """STEM.crt, with `chain` after this one, and STEM.key."""
        stem.parent.mkdir(exist_ok=True)
        stem.with_suffix(".crt").write_text("".join(each.text for each in (self, *chain)))
        stem.with_suffix(".key").write_text(self.key)


class Authority(Certificate):
    def __init__(self, name, issuer=None, seconds=365 * DAY):
        super().__init__(f"/CN={name}", issuer, seconds, uses=None)

    def issue(self, role, name, **options):
        return Certificate(f"/OU={role}/CN={name}", self, **options)

    def fill(self, folder, sites=("s1",), chain=()):
        """Makes all that a cluster's `tls` folder holds."""
        self.write(folder / "ca")
        self.issue("client", "client").write(folder / "client", *chain)
        for site in sites:
            self.issue("site", site).write(folder / f"site-{site}", *chain)
        (folder / "cluster.secret").write_bytes(bytes(range(16)))
        return folder
