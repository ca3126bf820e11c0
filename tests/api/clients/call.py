"""Calls a server with tritonclient and with kserve's client, as their own guides do.

It runs in the clients' environment. It reads a URL, a key and columns, and prints what each got.
"""

import asyncio
import json
import sys

import kserve
import numpy as np
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

url, key, columns = json.load(sys.stdin)
OUTPUTS = ("pd", "score", "decision", "decision_id", "reasons")


def arrays(metadata, number):
    for each in metadata["inputs"]:
        values = columns[each["name"]]
        if each["datatype"] == "BYTES":
            yield each["name"], np.array(["" if v is None else v for v in values], object)
        else:
            yield each["name"], np.array(values, number)


def listed(array):
    return [value.decode() if isinstance(value, bytes) else value for value in array.tolist()]


def triton_inputs(named, **how):
    return [
        triton.InferInput(name, a.shape, np_to_triton_dtype(a.dtype)).set_data_from_numpy(a, **how)
        for name, a in named
    ]


def with_triton(headers):
    client = triton.InferenceServerClient(url.removeprefix("http://"))
    metadata = client.get_model_metadata("default", headers=headers)
    upright = [(name, array[:, None]) for name, array in arrays(metadata, np.float32)]
    results = [
        client.infer("default", triton_inputs(arrays(metadata, np.float64)), headers=headers),
        client.infer("default", triton_inputs(upright), "scorecard:1", headers=headers),
        client.infer(
            "default",
            triton_inputs(upright, binary_data=False),
            outputs=[triton.InferRequestedOutput(n, i % 2 == 0) for i, n in enumerate(OUTPUTS)],
            headers=headers,
        ),
    ]
    try:
        refusal = client.infer("default", triton_inputs(upright[1:]), headers=headers)
    except InferenceServerException as error:
        refusal = error.message()
    return metadata, {
        "ready": [
            client.is_server_live(),
            client.is_server_ready(),
            client.is_model_ready("default", headers=headers),
            client.is_model_ready("other", headers=headers),
        ],
        "server": client.get_server_metadata(headers),
        "results": [{name: listed(each.as_numpy(name)) for name in OUTPUTS} for each in results],
        "refusal": refusal,
    }


def kserve_request(named, **how):
    inputs = []
    for name, array in named:
        inputs.append(kserve.InferInput(name, list(array.shape), np_to_triton_dtype(array.dtype)))
        inputs[-1].set_data_from_numpy(array, **how)
    return kserve.InferRequest("default", inputs)


async def with_kserve(headers, metadata):
    """Its REST client has no call for metadata."""
    named = list(arrays(metadata, np.float64))
    async with kserve.InferenceRESTClient(kserve.RESTConfig(protocol="v2")) as client:

        def infer(request):
            return client.infer(url, request, "default", dict(headers))

        results = [
            await infer(kserve_request(named)),
            await infer(kserve_request(arrays(metadata, np.float32), binary_data=False)),
        ]
        (refusal,) = await asyncio.gather(infer(kserve_request(named[1:])), return_exceptions=True)
        return {
            "ready": [
                await client.is_server_live(url),
                await client.is_server_ready(url),
                await client.is_model_ready(url, "default", headers),
                await client.is_model_ready(url, "other", headers),
            ],
            "results": [
                {name: listed(each.get_output_by_name(name).as_numpy()) for name in OUTPUTS}
                for each in results
            ],
            "refusal": str(refusal),
        }


authorised = {"Authorization": f"Bearer {key}"}
metadata, by_triton = with_triton(dict(authorised))
json.dump([by_triton, asyncio.run(with_kserve(authorised, metadata))], sys.stdout)
