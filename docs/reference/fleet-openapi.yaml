openapi: 3.0.3
info:
  title: dendro-fleet
  version: "1"
  license: {name: MIT}
  description: |
    fleet.md explains access, paging and errors. Replies may gain keys, but a request with an unknown key is refused.
    In text that comes from a host, a backslash is doubled, and a byte that cannot be printed is written \xNN.
    GET /v1/dial is not described here: it is the WebSocket of `dendro relay --dial`.
security: [{token: []}, {session: []}]
paths:
  /v1/summary:
    get:
      operationId: summary
      summary: Count the hosts by state, the open faults and the requests to join.
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Summary"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts:
    get:
      operationId: listHosts
      summary: List hosts in the order of their names.
      parameters:
        - {$ref: "#/components/parameters/state"}
        - {$ref: "#/components/parameters/group"}
        - {$ref: "#/components/parameters/search"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Hosts"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: addHost
      summary: Add a host by its key, or by enrolment. A TPM that does not pass gives 422, and a host that cannot be reached 502.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewHost"}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: "#/components/schemas/Host"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts/{name}:
    get:
      operationId: getHost
      summary: Show a host.
      parameters:
        - {$ref: "#/components/parameters/name"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Host"}}}}
        default: {$ref: "#/components/responses/Error"}
    patch:
      operationId: moveHost
      summary: Put a host into another group.
      parameters:
        - {$ref: "#/components/parameters/name"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/HostPatch"}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Host"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: removeHost
      summary: Remove a host with its history.
      parameters:
        - {$ref: "#/components/parameters/name"}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts/{name}/history:
    get:
      operationId: listHistory
      summary: List the changes of verdict, the newest first.
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts/{name}/history/{id}/evidence:
    get:
      operationId: exportEvidence
      summary: Export the evidence of a change, as a tar archive in gzip.
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {$ref: "#/components/parameters/id"}
      responses:
        "200": {description: OK, content: {application/gzip: {}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts/{name}/tree:
    get:
      operationId: getTree
      summary: Draw the inventory of the latest stored evidence.
      parameters:
        - {$ref: "#/components/parameters/name"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Tree"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts/{name}/ear:
    get:
      operationId: getResult
      summary: Sign the host's result as an EAR token.
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {$ref: "#/components/parameters/nonce"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Result"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/ear-keys:
    get:
      operationId: getResultKeys
      summary: Get the keys that check those tokens, as a JSON Web Key Set.
      security: []
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/faults:
    get:
      operationId: listFaults
      summary: List the faults on record, the newest first.
      parameters:
        - {$ref: "#/components/parameters/host"}
        - {$ref: "#/components/parameters/search"}
        - {$ref: "#/components/parameters/all"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Faults"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/faults/{id}:
    get:
      operationId: getFault
      summary: Show a fault with a page of the hosts that have it.
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/FaultDetail"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/faults/{id}/acknowledge:
    post:
      operationId: acknowledge
      summary: Acknowledge a fault on all hosts that have it on record. It needs a reason.
      parameters:
        - {$ref: "#/components/parameters/id"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Reason"}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/FaultDetail"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/approvals:
    get:
      operationId: listApprovals
      summary: List all approvals, also the withdrawn ones.
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Approvals"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: approve
      summary: Let a digest pass on every host.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewApproval"}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: "#/components/schemas/Approval"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/approvals/{digest}:
    delete:
      operationId: withdraw
      summary: Withdraw an approval.
      parameters:
        - {$ref: "#/components/parameters/digest"}
      requestBody: {required: false, content: {application/json: {schema: {$ref: "#/components/schemas/Reason"}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Approval"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/joins:
    get:
      operationId: listJoins
      summary: List the hosts that ask to join.
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Joins"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/joins/{id}:
    post:
      operationId: admit
      summary: Admit a host.
      parameters:
        - {$ref: "#/components/parameters/id"}
      requestBody: {required: false, content: {application/json: {schema: {$ref: "#/components/schemas/HostPatch"}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: "#/components/schemas/Host"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: refuse
      summary: Refuse a request to join.
      parameters:
        - {$ref: "#/components/parameters/id"}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /v1/outdated:
    get:
      operationId: listOutdated
      summary: List the replaced versions of packages that hosts have run.
      parameters:
        - {$ref: "#/components/parameters/package"}
        - {$ref: "#/components/parameters/host"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Outdated"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/tokens:
    get:
      operationId: listTokens
      summary: List the tokens. A read-only token may not.
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Tokens"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: addToken
      summary: Make a token. Only this reply shows it.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewToken"}}}}
      responses:
        "201": {description: Created, content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/tokens/{name}:
    delete:
      operationId: removeToken
      summary: End a token and its sessions.
      parameters:
        - {$ref: "#/components/parameters/name"}
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /v1/webhook-secret:
    get:
      operationId: getWebhookSecret
      summary: Get the secret that signs alerts. A read-only token may not.
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/WebhookSecret"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/session:
    get:
      operationId: whoAmI
      summary: Say which token the request came with.
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: logIn
      summary: Exchange a token for the page's cookie.
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Login"}}}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: logOut
      summary: End the session.
      responses:
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: getMetrics
      summary: Get the metrics for Prometheus.
      responses:
        "200": {description: OK, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
    session: {type: apiKey, in: cookie, name: dendro-fleet, description: Under TLS its name is __Host-dendro-fleet.}
  responses:
    Error: {description: Any failure, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}}
    id: {name: id, in: path, required: true, schema: {type: string}}
    digest: {name: digest, in: path, required: true, schema: {type: string}}
    after: {name: after, in: query, description: "The next of the page before.", schema: {type: string}}
    limit: {name: limit, in: query, description: "The most rows in a page: 100 by default, and never over 500.", schema: {type: integer, minimum: 1}}
    state: {name: state, in: query, description: "Only hosts in this state.", schema: {type: string, enum: [good, bad, silent]}}
    group: {name: group, in: query, description: "Only hosts of this group.", schema: {type: string}}
    search: {name: search, in: query, description: "A part of the name, or of the digest of a fault.", schema: {type: string}}
    host: {name: host, in: query, description: "Only those of this host.", schema: {type: string}}
    package: {name: package, in: query, description: "Only this package.", schema: {type: string}}
    all: {name: all, in: query, description: "Also the faults that are acknowledged and gone.", schema: {type: boolean}}
    nonce: {name: nonce, in: query, description: "Goes into the token.", schema: {type: string}}
  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
    Summary:
      type: object
      required: [good, bad, silent, faults, joins, revision]
      properties:
        good: {type: integer}
        bad: {type: integer}
        silent: {type: integer}
        faults: {type: integer}
        joins: {type: integer}
        revision: {type: string, description: "Differs from an earlier one if anything has changed."}
    Host:
      type: object
      required: [name, group, state, checked, integrity_only, faults, fault_count, tamper, why, unacknowledged, dials]
      properties:
        name: {type: string}
        group: {type: string}
        state: {type: string, enum: [good, bad, silent]}
        checked: {type: string, format: date-time, nullable: true, description: "The time of the last verdict, or null."}
        changed: {type: string, format: date-time}
        trouble: {type: string, description: "Why the last try gave no verdict."}
        assurance: {type: string}
        integrity_only: {type: boolean, description: "The group has no rules, so any file passes."}
        faults: {type: array, items: {$ref: "#/components/schemas/Finding"}, description: "The first few of fault_count."}
        fault_count: {type: integer}
        tamper: {type: array, items: {$ref: "#/components/schemas/Tamper"}}
        why: {type: array, items: {type: string}, description: "The other reasons of a bad verdict, and a fall in assurance, which a good one can have too."}
        unacknowledged: {type: integer}
        dials: {type: boolean}
        key: {type: string, description: "PEM. Lists leave it out."}
    Hosts:
      type: object
      required: [hosts]
      properties:
        hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}
        next: {type: string, description: "Set if there is more. Pass it as after."}
    NewHost:
      type: object
      required: [name]
      properties:
        name: {type: string}
        key: {type: string, description: "The key as PEM. Give this or ca."}
        ca: {type: string, description: "The certificates of TPM makers, as PEM."}
        group: {type: string}
        dials: {type: boolean, description: "The host opens the connection."}
    HostPatch:
      type: object
      required: [group]
      properties:
        group: {type: string}
    Finding:
      type: object
      required: [name, digest, reason, executed]
      properties:
        name: {type: string}
        digest: {type: string}
        reason: {type: string, description: "verdicts.md lists the reasons."}
        executed: {type: boolean}
        context: {$ref: "#/components/schemas/Context"}
        detail: {type: string}
        package: {type: string}
    Context:
      type: object
      required: [time, uid, pid, parent, parent_pid, unit]
      properties:
        time: {type: string, format: date-time}
        uid: {type: integer}
        pid: {type: integer}
        parent: {type: string}
        parent_pid: {type: integer}
        unit: {type: string}
        container: {type: string}
        runtime: {type: string}
        pod: {type: string}
        running: {type: boolean}
    Tamper:
      type: object
      required: [check, detail]
      properties:
        check: {type: string}
        detail: {type: string}
        range: {$ref: "#/components/schemas/Range"}
        prefix: {type: string}
    Range:
      type: object
      required: [start, end]
      properties:
        start: {type: integer}
        end: {type: integer}
    Change:
      type: object
      required: [id, time, state, integrity_only, faults, fault_count, tamper, why, evidence]
      properties:
        id: {type: integer}
        time: {type: string, format: date-time}
        state: {type: string, enum: [good, bad, silent]}
        trouble: {type: string}
        assurance: {type: string}
        integrity_only: {type: boolean, description: "The group has no rules, so any file passes."}
        faults: {type: array, items: {$ref: "#/components/schemas/Finding"}, description: "The first few of fault_count."}
        fault_count: {type: integer}
        tamper: {type: array, items: {$ref: "#/components/schemas/Tamper"}}
        why: {type: array, items: {type: string}, description: "The other reasons of a bad verdict, and a fall in assurance, which a good one can have too."}
        evidence: {type: boolean, description: "It can be exported."}
    History:
      type: object
      required: [changes]
      properties:
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
        next: {type: string, description: "Set if there is more. Pass it as after."}
    Tree:
      type: object
      required: [prefix, hash, condition, faults, children]
      properties:
        prefix: {type: string}
        hash: {type: string}
        condition: {type: string}
        faults: {type: integer}
        fault: {$ref: "#/components/schemas/Finding"}
        children: {type: array, items: {$ref: "#/components/schemas/Tree"}}
    Result:
      type: object
      required: [token, expires]
      properties:
        token: {type: string}
        expires: {type: string, format: date-time}
    Keys:
      type: object
      required: [keys]
      properties:
        keys: {type: array, items: {type: object}}
    Fault:
      type: object
      required: [id, hosts, present, unacknowledged, first, last, approved]
      properties:
        id: {type: string}
        fault: {$ref: "#/components/schemas/Finding"}
        tamper: {$ref: "#/components/schemas/Tamper"}
        hosts: {type: integer, description: "Those that have it on record."}
        present: {type: integer, description: "Those whose last verdict has it."}
        unacknowledged: {type: integer, description: "Those on which nobody has acknowledged it."}
        first: {type: string, format: date-time}
        last: {type: string, format: date-time}
        approved: {type: boolean}
        acknowledged: {$ref: "#/components/schemas/Note"}
    Faults:
      type: object
      required: [faults]
      properties:
        faults: {type: array, items: {$ref: "#/components/schemas/Fault"}}
        next: {type: string, description: "Set if there is more. Pass it as after."}
    FaultDetail:
      type: object
      required: [id, hosts, present, unacknowledged, first, last, approved, sightings]
      properties:
        id: {type: string}
        fault: {$ref: "#/components/schemas/Finding"}
        tamper: {$ref: "#/components/schemas/Tamper"}
        hosts: {type: integer, description: "Those that have it on record."}
        present: {type: integer, description: "Those whose last verdict has it."}
        unacknowledged: {type: integer, description: "Those on which nobody has acknowledged it."}
        first: {type: string, format: date-time}
        last: {type: string, format: date-time}
        approved: {type: boolean}
        acknowledged: {$ref: "#/components/schemas/Note"}
        sightings: {type: array, items: {$ref: "#/components/schemas/Sighting"}}
        next: {type: string, description: "Set if there is more. Pass it as after."}
    Sighting:
      type: object
      required: [host, name, first, last, present]
      properties:
        host: {type: string}
        name: {type: string}
        context: {$ref: "#/components/schemas/Context"}
        first: {type: string, format: date-time}
        last: {type: string, format: date-time}
        present: {type: boolean}
        acknowledged: {$ref: "#/components/schemas/Note"}
        change: {type: integer, description: "The entry of the host's history that has the evidence."}
    Note:
      type: object
      required: [who, when, why]
      properties:
        who: {type: string, description: "The name of a token."}
        when: {type: string, format: date-time}
        why: {type: string}
    Reason:
      type: object
      properties:
        why: {type: string}
    NewApproval:
      type: object
      required: [digest, why]
      properties:
        digest: {type: string, description: "Such as sha256:HEX."}
        why: {type: string}
    Approval:
      type: object
      required: [digest, who, when, why]
      properties:
        digest: {type: string}
        who: {type: string}
        when: {type: string, format: date-time}
        why: {type: string}
        withdrawn: {$ref: "#/components/schemas/Note"}
    Approvals:
      type: object
      required: [approvals]
      properties:
        approvals: {type: array, items: {$ref: "#/components/schemas/Approval"}}
    Join:
      type: object
      required: [id, name, key, fingerprint, address, asked]
      properties:
        id: {type: integer}
        name: {type: string}
        key: {type: string}
        fingerprint: {type: string, description: "The SHA-256 of the key in DER."}
        address: {type: string}
        asked: {type: string, format: date-time}
        remark: {type: string}
    Joins:
      type: object
      required: [joins]
      properties:
        joins: {type: array, items: {$ref: "#/components/schemas/Join"}}
    OutdatedPackage:
      type: object
      required: [host, package, version, newer]
      properties:
        host: {type: string}
        package: {type: string}
        version: {type: string}
        newer: {type: string}
    Outdated:
      type: object
      required: [outdated]
      properties:
        outdated: {type: array, items: {$ref: "#/components/schemas/OutdatedPackage"}}
        next: {type: string, description: "Set if there is more. Pass it as after."}
    NewToken:
      type: object
      required: [name]
      properties:
        name: {type: string}
        read_only: {type: boolean}
    Token:
      type: object
      required: [name, read_only]
      properties:
        name: {type: string}
        read_only: {type: boolean}
        created: {type: string, format: date-time}
        token: {type: string}
    Tokens:
      type: object
      required: [tokens]
      properties:
        tokens: {type: array, items: {$ref: "#/components/schemas/Token"}}
    Login:
      type: object
      required: [token]
      properties:
        token: {type: string}
    WebhookSecret:
      type: object
      required: [secret]
      properties:
        secret: {type: string}
