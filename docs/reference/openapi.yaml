openapi: 3.0.3
info:
  title: dendrod
  version: "1"
  license: {name: MIT}
  description: |
    The API on the Unix socket /run/dendro/dendro.sock, which root and the group dendro can open:

        curl --unix-socket /run/dendro/dendro.sock http://dendro/v1/status

    formats.md gives the meaning of the bytes, and the bounds on clients. A body is read as JSON whatever
    its Content-Type. Replies may gain keys, and the daemon ignores keys that it does not know.
    Any other path gets the reply NotFound, and any other method MethodNotAllowed.
servers:
  - url: http://dendro
    description: Through the socket. The host name is ignored.
paths:
  /v1/status:
    get:
      operationId: status
      summary: The daemon's account of itself. Nothing signs it.
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
  /v1/key:
    get:
      operationId: key
      summary: The attestation key.
      responses:
        "200":
          description: The key.
          content: {application/json: {schema: {$ref: "#/components/schemas/Key"}}}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/quote:
    post:
      operationId: quote
      summary: A fresh quote, with the log that it vouches for.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/QuoteRequest"}}}
      responses:
        "200":
          description: The evidence file, or compact evidence if the request lists that encoding and the log is sent whole.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Evidence"}}
            application/octet-stream: {schema: {type: string, format: binary}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/summary:
    post:
      operationId: summary
      summary: A fresh quote, with the last checkpoint and the top of the inventory.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/SummaryRequest"}}}
      responses:
        "200":
          description: The summary.
          content: {application/json: {schema: {$ref: "#/components/schemas/SummaryReply"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/inventory:
    post:
      operationId: inventory
      summary: Parts of the inventory of an earlier summary.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/InventoryRequest"}}}
      responses:
        "200":
          description: An answer for each ask, in order.
          content: {application/json: {schema: {$ref: "#/components/schemas/InventoryReply"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
  /v1/executed:
    post:
      operationId: executed
      summary: Which items have an exec measurement, under the TPM's signature.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ExecutedRequest"}}}
      responses:
        "200":
          description: An answer for each key, in order.
          content: {application/json: {schema: {$ref: "#/components/schemas/ExecutedReply"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/wait:
    post:
      operationId: wait
      summary: Wait until the number of checkpoints differs from the one given. Nothing signs the reply.
      description: |
        The reply's header comes at once. Its body comes when the number differs, after two minutes, or when the
        client sends anything more or finishes sending. So a client that has read the header can end the wait
        with its next request on the same connection.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CheckpointCount"}}}
      responses:
        "200":
          description: The number at the end of the wait.
          content: {application/json: {schema: {$ref: "#/components/schemas/CheckpointCount"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
  /v1/identity:
    get:
      operationId: identity
      summary: What the machine offers for enrolment. It is a claim until a credential has been activated.
      responses:
        "200":
          description: The identity.
          content: {application/json: {schema: {$ref: "#/components/schemas/Identity"}}}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /v1/activate:
    post:
      operationId: activate
      summary: Have the TPM recover the secret of a credential.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Credential"}}}
      responses:
        "200":
          description: The secret, or why the TPM refused.
          content: {application/json: {schema: {$ref: "#/components/schemas/Activation"}}}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/TooMany"}
        "503": {$ref: "#/components/responses/Unavailable"}
  /metrics:
    get:
      operationId: metrics
      summary: The metrics that how-to/monitoring.md lists.
      responses:
        "200":
          description: Prometheus's text format, unless Accept asks for another of its formats.
          content: {text/plain: {schema: {type: string}}}
components:
  responses:
    BadRequest:
      description: The request is malformed.
      content: &error {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    NotFound:
      description: There is no such route (404).
      content: *error
    MethodNotAllowed:
      description: The route takes another method (405).
      headers: {Allow: {required: true, schema: {type: string}}}
      content: *error
    TooLarge:
      description: The body is over 16 KiB, or 256 KiB for /v1/inventory and /v1/executed.
      content: *error
    TooMany:
      description: Too many requests wait for the TPM.
      headers: {Retry-After: {description: Seconds., required: true, schema: {type: integer, minimum: 1}}}
      content: *error
    Unavailable:
      description: The TPM or the run folder failed. It is worth trying again.
      content: *error
  schemas:
    Bytes: {type: string, format: byte}
    Hash: {type: string, pattern: "^[0-9a-f]{64}$"}
    Hashes: {type: array, items: {$ref: "#/components/schemas/Hash"}}
    Count: {type: integer, format: int64, minimum: 0}
    Text: {type: string, description: 'A backslash is doubled, and a byte that is not printable is \xNN.'}
    Nonce:
      type: string
      description: Hexadecimal in either case, with 0x or colons if you like. 1 to 32 bytes fit every TPM.
      pattern: "^(0[xX])?([0-9a-fA-F]{2}:?)+$"
    Registers: {type: array, items: {type: integer, minimum: 16, maximum: 23}}
    Measurements: {type: array, items: {$ref: "#/components/schemas/Bytes"}}
    Error:
      type: object
      required: [error]
      properties:
        error: {$ref: "#/components/schemas/Text"}
    Status:
      type: object
      required: [measurements, checkpoints, notices, pcrs, phase, assurance, assurance_reason, epoch, tpm_extends,
        log_root, inventory_root, exec_mode, exec_reason, waiting]
      properties:
        measurements: {$ref: "#/components/schemas/Count"}
        checkpoints: {$ref: "#/components/schemas/Count"}
        notices: {$ref: "#/components/schemas/Count"}
        pcrs: {$ref: "#/components/schemas/Registers"}
        phase: {type: string, enum: [tree, linear]}
        assurance: {type: string, enum: [open, sealed, anchored]}
        assurance_reason: {$ref: "#/components/schemas/Text"}
        epoch: {$ref: "#/components/schemas/Count"}
        tpm_extends: {$ref: "#/components/schemas/Count"}
        log_root: {$ref: "#/components/schemas/Hash"}
        inventory_root: {$ref: "#/components/schemas/Hash"}
        exec_mode: {type: string, enum: [lsm, tracepoint, "off"]}
        exec_reason: {$ref: "#/components/schemas/Text"}
        watching_since: {type: string, format: date-time, description: "When the unbroken watch of executions began, if they are watched."}
        waiting: {type: integer, format: int64, minimum: 0, description: Measurements that no checkpoint covers yet.}
        trouble: {type: string, description: "Why checkpoints do not reach the TPM, while that is so."}
        tree_tpm: {type: boolean, description: "True if the TPM forms the current epoch's trees itself, as dendro-vtpm does."}
    CheckpointCount:
      type: object
      properties:
        checkpoints: {type: integer, minimum: 0, description: "The checkpoints of this boot, over all its epochs."}
    Key:
      type: object
      required: [pem]
      properties:
        pem: {type: string, pattern: "^-----BEGIN PUBLIC KEY-----"}
    Cursor:
      type: object
      description: A place in the log of one boot. Evidence is complete if it is asked for from any other place.
      required: [resets, steps, measurements]
      properties:
        resets: {$ref: "#/components/schemas/Count"}
        steps: {$ref: "#/components/schemas/Count"}
        measurements: {$ref: "#/components/schemas/Count"}
    QuoteRequest:
      type: object
      required: [nonce]
      properties:
        nonce: {$ref: "#/components/schemas/Nonce"}
        from: {$ref: "#/components/schemas/Cursor"}
        encodings:
          type: array
          items: {type: string, example: dendro-compact 1}
          description: The encodings that the client reads besides JSON. The daemon ignores those that it does not know.
        boot:
          type: object
          description: >-
            Names a boot that the validator has judged. It may be empty.
            Evidence that starts at a cursor leaves out the boot's logs if this key is absent, or if the PCRs in `known` still have `digest`.
          properties:
            known: {$ref: "#/components/schemas/PCRIndexes"}
            digest: {$ref: "#/components/schemas/Hash"}
    PCRIndexes:
      type: array
      items: {type: integer, minimum: 0, maximum: 23}
    Quote:
      type: object
      required: [message, signature]
      properties:
        message: {type: string, format: byte, description: TPMS_ATTEST}
        signature: {type: string, format: byte, description: TPMT_SIGNATURE}
    PCR:
      type: object
      required: [bank, index, value]
      properties:
        bank: {type: string, enum: [sha1, sha256, sha384, sha512]}
        index: {type: integer, minimum: 0, maximum: 23}
        value: {type: string, pattern: "^([0-9a-f]{2})+$"}
    Checkpoint:
      type: object
      required: [size, log_root, inventory_root]
      properties:
        size: {$ref: "#/components/schemas/Count"}
        log_root: {$ref: "#/components/schemas/Hash"}
        inventory_root: {$ref: "#/components/schemas/Hash"}
    Begin:
      type: object
      required: [pcrs, resets, restarts]
      properties:
        pcrs: {$ref: "#/components/schemas/Registers"}
        resets: {$ref: "#/components/schemas/Count"}
        restarts: {$ref: "#/components/schemas/Count"}
    Step:
      type: object
      description: One thing that the agent did to the registers.
      oneOf: [required: [begin], required: [checkpoint], required: [close], required: [seal]]
      properties:
        begin: {$ref: "#/components/schemas/Begin"}
        checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        close: {type: boolean, enum: [true]}
        seal: {$ref: "#/components/schemas/Hash"}
        written: {$ref: "#/components/schemas/Hashes"}
    Evidence:
      type: object
      required: [format, version, quote, pcrs]
      properties:
        format: {type: string, enum: [dendro-evidence]}
        version: {type: integer, enum: [1]}
        quote: {$ref: "#/components/schemas/Quote"}
        pcrs: {type: array, items: {$ref: "#/components/schemas/PCR"}}
        from: {$ref: "#/components/schemas/Cursor"}
        steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
        measurements: {$ref: "#/components/schemas/Measurements"}
        tail: {$ref: "#/components/schemas/Measurements"}
        tree: {type: string, format: byte, description: The log tree's stored nodes.}
        context: {$ref: "#/components/schemas/Context"}
        boot:
          type: object
          description: The logs of the boot. It is absent if `firmware_log` is off.
          properties:
            firmware: {type: string, format: byte, description: The firmware's TCG event log.}
            systemd: {type: string, format: byte, description: The log of what systemd has extended.}
            pcrs: {$ref: "#/components/schemas/PCRIndexes"}
            problem: {type: string, description: Why a log could not be read.}
    Context:
      type: string
      format: byte
      description: Records that say who first ran each item, as formats.md describes them. Nothing attests them.
    Forest:
      type: object
      description: The state of the registers after some steps.
      required: [steps, checkpoints, checkpoint, epoch, begin, values, leaves, closed]
      properties:
        steps: {$ref: "#/components/schemas/Count"}
        checkpoints: {$ref: "#/components/schemas/Count"}
        checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        anchors: {$ref: "#/components/schemas/Hashes"}
        epoch: {$ref: "#/components/schemas/Count"}
        begin: {$ref: "#/components/schemas/Begin"}
        values: {$ref: "#/components/schemas/Hashes"}
        leaves: {$ref: "#/components/schemas/Count"}
        closed: {type: boolean}
        sealed: {type: boolean}
        sealed_at: {$ref: "#/components/schemas/Count"}
    Ask:
      type: object
      description: The subtree of the inventory with the keys under a prefix, opened some levels down.
      properties:
        prefix: {type: string, pattern: "^([0-9a-fA-F]{2})*/[0-9]+$", default: /0, description: HEX/BITS}
        depth: {type: integer, minimum: 0, maximum: 8, default: 0}
        measurements: {type: boolean, default: false, description: Also give those of the opened leaves.}
    Answer:
      type: object
      required: [branch]
      properties:
        branch: {$ref: "#/components/schemas/Bytes"}
        measurements: {$ref: "#/components/schemas/Measurements"}
    SummaryRequest:
      type: object
      required: [nonce]
      properties:
        nonce: {$ref: "#/components/schemas/Nonce"}
        top: {$ref: "#/components/schemas/Ask"}
    SummaryReply:
      type: object
      required: [quote, pcrs, base, steps, top]
      properties:
        quote: {$ref: "#/components/schemas/Quote"}
        pcrs: {type: array, items: {$ref: "#/components/schemas/PCR"}}
        base: {$ref: "#/components/schemas/Forest"}
        steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
        top: {$ref: "#/components/schemas/Answer"}
    ExecutedRequest:
      type: object
      required: [nonce, size, keys]
      properties:
        nonce: {$ref: "#/components/schemas/Nonce"}
        size: {$ref: "#/components/schemas/Count"}
        keys: {type: string, format: byte, description: "Up to 2,048 keys of 64 bytes, one after another."}
    ExecutedReply:
      type: object
      required: [executed, quote]
      properties:
        executed: {type: array, items: {type: boolean}}
        quote: {$ref: "#/components/schemas/Quote"}
        context: {$ref: "#/components/schemas/Context"}
    InventoryRequest:
      type: object
      required: [size, asks]
      properties:
        size: {type: integer, format: int64, minimum: 0, description: The size of the summary's checkpoint.}
        asks: {type: array, maxItems: 1024, items: {$ref: "#/components/schemas/Ask"}}
    InventoryReply:
      type: object
      required: [answers]
      properties:
        answers: {type: array, items: {$ref: "#/components/schemas/Answer"}}
    EndorsementKey:
      type: object
      required: [index, certificate, key]
      properties:
        index: {type: integer, format: int64, minimum: 0, description: The NV index of the certificate.}
        certificate: {type: string, format: byte, description: "What the index holds: DER, perhaps wrapped or padded."}
        key: {type: string, format: byte, description: TPMT_PUBLIC}
    Identity:
      type: object
      required: [attestation_key, endorsement_keys]
      properties:
        attestation_key: {type: string, format: byte, description: TPMT_PUBLIC}
        endorsement_keys: {type: array, items: {$ref: "#/components/schemas/EndorsementKey"}}
        chain: {type: string, format: byte, description: "Intermediate certificates in DER, one after the other."}
        has_azure_certificate: {type: boolean, description: "NV index 0x01c101d0 exists, where Azure certifies an attestation key of its own."}
    Credential:
      type: object
      required: [index, blob, seed]
      properties:
        index: {type: integer, format: int64, minimum: 0, description: "The NV index for the endorsement key's certificate, which need not be there."}
        blob: {type: string, format: byte, description: The content of a TPM2B_ID_OBJECT.}
        seed: {type: string, format: byte, description: The content of a TPM2B_ENCRYPTED_SECRET.}
    Activation:
      type: object
      oneOf: [required: [secret], required: [refusal]]
      properties:
        secret: {$ref: "#/components/schemas/Bytes"}
        refusal: {$ref: "#/components/schemas/Text"}
