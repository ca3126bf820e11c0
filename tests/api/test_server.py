import subprocess
import sys


def test_the_server_can_set_the_metrics_folder_before_prometheus_client_reads_it():
    check = "import sys, obligor.api.server; sys.exit('prometheus_client' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
