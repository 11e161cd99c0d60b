"""A certificate authority of a test's own, and a certificate from it for loopback."""

import ssl

import trustme


class Authority:
    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.root, self.cert, self.key = folder / "root.pem", folder / "cert.pem", folder / "key.pem"
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.root)
        issued = authority.issue_cert("127.0.0.1", "localhost")
        issued.cert_chain_pems[0].write_to_path(self.cert)
        issued.private_key_pem.write_to_path(self.key)

    def serving(self):
        """A context for a server."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(self.cert, self.key)
        return context

    def trust(self):
        """A context for a client."""
        return ssl.create_default_context(cafile=self.root)
