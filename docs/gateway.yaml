openapi: 3.1.0
info:
  title: The Unknot gateway
  version: "1"
  description: >
    Locks over HTTP and JSON, as `unknot gateway` serves them. gateway.md explains renewals,
    hang-ups and the limits. A field that is null counts as left out.
servers:
  - url: http://127.0.0.1:7468

paths:
  /v1/transactions:
    post:
      operationId: begin
      summary: Begin a transaction
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                name: {type: string, minLength: 1, maxLength: 63, description: The client's name in reports}
                priority: {type: integer, format: int32, description: Higher wins a deadlock}
                retry_of: {type: string, description: "The id of a victim, whose rank and name are kept"}
      responses:
        "200":
          description: It has begun
          content:
            application/json:
              schema:
                type: object
                required: [status, id, valid_ms]
                additionalProperties: false
                properties:
                  status: {const: ok}
                  id: {type: string, pattern: "^[0-9a-f]{32}$"}
                  valid_ms: {$ref: "#/components/schemas/ValidMs"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/lock:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: lock
      summary: Lock keys. Hanging up cancels the wait
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                keys: {$ref: "#/components/schemas/Keys"}
                mode: {$ref: "#/components/schemas/Mode"}
                tree: {$ref: "#/components/schemas/Tree"}
                timeout_ms: {$ref: "#/components/schemas/TimeoutMs"}
                need: {type: integer, minimum: 1, description: How many of the keys to take; by default all}
                limit: {$ref: "#/components/schemas/Limit"}
                note: {type: string, maxLength: 1024, description: For others to read; at most 1024 bytes}
      responses:
        "200":
          description: The keys are held
          content:
            application/json:
              schema:
                type: object
                required: [status, tokens, valid_ms]
                additionalProperties: false
                properties:
                  status: {const: granted}
                  tokens:
                    type: object
                    description: The fencing token of each key that was granted
                    additionalProperties: {type: integer, format: int64}
                  slot: {type: integer, minimum: 1, description: Only with limit}
                  valid_ms: {$ref: "#/components/schemas/ValidMs"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/renew:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: renew
      summary: Keep the transaction and its locks
      responses:
        "200": {$ref: "#/components/responses/Renewed"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/unlock:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: unlock
      summary: Release keys early
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                keys: {$ref: "#/components/schemas/Keys"}
      responses:
        "200": {$ref: "#/components/responses/Renewed"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/downgrade:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: downgrade
      summary: Lower one held key to a weaker mode, by default shared, with no gap
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                keys: {$ref: "#/components/schemas/OneKey"}
                mode: {$ref: "#/components/schemas/Mode"}
      responses:
        "200": {$ref: "#/components/responses/Renewed"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/declare:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: declare
      summary: Name the keys that may be locked, as the prevention strategy needs
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                keys: {$ref: "#/components/schemas/Keys"}
                mode: {$ref: "#/components/schemas/Mode"}
                tree: {$ref: "#/components/schemas/Tree"}
      responses:
        "200": {$ref: "#/components/responses/Renewed"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/wanted:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: wanted
      summary: Wait until somebody has begun to wait for one held key
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                keys: {$ref: "#/components/schemas/OneKey"}
                timeout_ms: {$ref: "#/components/schemas/TimeoutMs"}
      responses:
        "200": {$ref: "#/components/responses/Renewed"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/commit:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: commit
      summary: Release all the locks. Success means that they were valid throughout
      responses:
        "200": {$ref: "#/components/responses/Ended"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/transactions/{id}/rollback:
    parameters: [{$ref: "#/components/parameters/Id"}]
    post:
      operationId: rollback
      summary: Release all the locks, also after a deadlock or a loss
      responses:
        "200": {$ref: "#/components/responses/Ended"}
        default: {$ref: "#/components/responses/Failure"}

  /v1/holders:
    post:
      operationId: holders
      summary: Read one key's holders, or wait for them to change
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                key: {$ref: "#/components/schemas/Key"}
                keys: {$ref: "#/components/schemas/OneKey"}
                after: {type: integer, format: int64, minimum: 0, description: The version that was last seen}
                timeout_ms: {$ref: "#/components/schemas/TimeoutMs"}
      responses:
        "200":
          description: The holders, by rising token
          content:
            application/json:
              schema:
                type: object
                required: [status, holders, version]
                additionalProperties: false
                properties:
                  status: {const: ok}
                  holders: {type: array, items: {$ref: "#/components/schemas/Holder"}}
                  version: {type: integer, format: int64, minimum: 1}
        default: {$ref: "#/components/responses/Failure"}

components:
  parameters:
    Id: {name: id, in: path, required: true, schema: {type: string}}

  schemas:
    Key: {type: string, minLength: 1, maxLength: 1024, description: 1 to 1024 bytes without NUL. Give this or keys}
    Keys: {type: array, minItems: 1, items: {$ref: "#/components/schemas/Key"}}
    OneKey: {type: array, minItems: 1, maxItems: 1, items: {$ref: "#/components/schemas/Key"}}
    Mode: {type: string, enum: [x, s, is, ix, six, exclusive, shared]}
    Tree: {type: boolean, description: "Each key is a path, and all below it is locked"}
    Limit: {type: integer, minimum: 1, maximum: 1000, description: Take one of so many slots of the one key}
    TimeoutMs: {type: integer, format: int64, minimum: 0, description: 0 tries once. Without it the wait has no end}
    ValidMs:
      type: integer
      format: int64
      minimum: 0
      description: How long the transaction's locks are safe, counted from when this request was sent
    Member:
      type: object
      description: A transaction on a cycle. It waits for the key, which the next member holds
      required: [client, host, pid, txn, key]
      additionalProperties: false
      properties:
        client: {type: string}
        host: {type: string}
        pid: {type: integer}
        txn: {type: string, description: As `unknot kill` takes it; not the gateway's id}
        key: {type: string}
    Holder:
      type: object
      required: [client, host, pid, txn, mode, token, note]
      additionalProperties: false
      properties:
        client: {type: string}
        host: {type: string}
        pid: {type: integer}
        txn: {type: string}
        mode: {$ref: "#/components/schemas/Mode"}
        token: {type: integer, format: int64}
        slot: {type: integer, minimum: 1}
        note: {type: string}

  responses:
    Renewed:
      description: It was done, and the transaction is renewed
      content:
        application/json:
          schema:
            type: object
            required: [status, valid_ms]
            additionalProperties: false
            properties:
              status: {const: ok}
              valid_ms: {$ref: "#/components/schemas/ValidMs"}
    Ended:
      description: The locks are released
      content:
        application/json:
          schema:
            type: object
            required: [status]
            additionalProperties: false
            properties:
              status: {const: ok}
    Failure:
      description: >
        409 for busy, timeout, cancelled and deadlock, 410 for lost, and another 4xx or 503 for
        error. Nothing new is held.
      content:
        application/json:
          schema:
            type: object
            required: [status, message]
            additionalProperties: false
            properties:
              status: {type: string, enum: [busy, timeout, cancelled, deadlock, lost, error]}
              message: {type: string, minLength: 1}
              cycle:
                type: array
                description: With deadlock. The victim comes first
                items: {$ref: "#/components/schemas/Member"}
              valid_ms: {$ref: "#/components/schemas/ValidMs"}
