"""A real Kubernetes API server on loopback. It has no nodes and no controllers, so no pod runs."""

import contextlib
import http.client
import json
import secrets
import ssl

from tests.support.certificates import Authority
from tests.support.daemon import clean_environment
from tests.support.processes import output, running
from tests.support.servers import free_port, is_listening, program, wait_until

_DISCOVERY = "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList"


class Cluster:
    def __init__(self, folder):
        self._folder = folder
        self._port = free_port()
        self._token = secrets.token_hex()
        self._tls = Authority(folder).issue("127.0.0.1")
        self._trust = ssl.create_default_context(cafile=self._tls.ca)

    @contextlib.contextmanager
    def started(self):
        self._write_credentials()
        etcd_url = f"http://127.0.0.1:{free_port()}"
        with (
            running(self._etcd(etcd_url), self._folder),
            running(self._api_server(etcd_url), self._folder) as server,
        ):
            server.wait_until(self._is_ready, "the API server", timeout_s=180)
            yield self

    def request(self, method, path, body=None, accept="*/*"):
        """The status and the text."""
        link = http.client.HTTPSConnection("127.0.0.1", self._port, timeout=60, context=self._trust)
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        with contextlib.closing(link):
            link.request(method, path, body and json.dumps(body), headers | {"Accept": accept})
            response = link.getresponse()
            return response.status, response.read().decode()

    def get(self, path):
        return self._succeed("GET", path)

    def create(self, path, body):
        return self._succeed("POST", path, body)

    def wait_for_kinds(self, *kinds):
        """Until they are in the list that Helm reads, which gets them after they are served."""

        def listed():
            text = self.request("GET", "/apis", accept=_DISCOVERY)[1]
            return all(f'"kind":"{kind}"' in text for kind in kinds)

        wait_until(listed, " and ".join(kinds))

    def helm(self, *arguments):
        """It sees no other cluster, and none of the developer's settings."""
        ours = {f"HELM_{kind}_HOME": str(self._folder) for kind in ("CACHE", "CONFIG", "DATA")}
        ours |= {"KUBECONFIG": str(self._folder / "kubeconfig"), "HOME": str(self._folder)}
        kept = {k: v for k, v in clean_environment().items() if not k.startswith("HELM_")}
        return output([program("helm"), *map(str, arguments)], env=kept | ours)

    def _succeed(self, *request):
        status, text = self.request(*request)
        assert status < 300, text
        return json.loads(text)

    def _is_ready(self):
        return is_listening(self._port) and self.request("GET", "/readyz")[0] == 200

    def _write_credentials(self):
        (self._folder / "tokens.csv").write_text(f"{self._token},admin,1,system:masters\n")
        server = {
            "server": f"https://127.0.0.1:{self._port}",
            "certificate-authority": str(self._tls.ca),
        }
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "test", "user": {"token": self._token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        (self._folder / "kubeconfig").touch(0o600)
        (self._folder / "kubeconfig").write_text(json.dumps(config))

    def _etcd(self, url):
        peer_url = f"http://127.0.0.1:{free_port()}"
        return [
            program("etcd"),
            "--data-dir=etcd",
            f"--listen-client-urls={url}",
            f"--advertise-client-urls={url}",
            f"--listen-peer-urls={peer_url}",
            f"--initial-advertise-peer-urls={peer_url}",
            f"--initial-cluster=default={peer_url}",
        ]

    def _api_server(self, etcd_url):
        return [
            program("kube-apiserver"),
            f"--etcd-servers={etcd_url}",
            "--bind-address=127.0.0.1",
            f"--secure-port={self._port}",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.96.0.0/24",
            f"--tls-cert-file={self._tls.cert}",
            f"--tls-private-key-file={self._tls.key}",
            "--token-auth-file=tokens.csv",
            "--service-account-issuer=test",
            f"--service-account-key-file={self._tls.key}",
            f"--service-account-signing-key-file={self._tls.key}",
            # No controller is there to make a namespace's default account.
            "--disable-admission-plugins=ServiceAccount",
        ]
