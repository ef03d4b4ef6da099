import subprocess
import sys


def test_a_plain_import_reaches_the_public_modules():
    code = "import allee; allee.models.curves.CURVES; allee.models.poeciliopsis.UnisexualComplex"
    subprocess.run([sys.executable, "-c", code], check=True)
