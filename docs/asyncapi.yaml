# Written by scripts/asyncapi.py from broker/topics.py and broker/messages. Do not edit.
asyncapi: 3.0.0
info:
  title: nosepoint
  version: 0.1.0
  description: The topics of one site. It receives readings and commands, and sends the rest. Every payload
    is JSON with a version.
  license:
    name: MIT
defaultContentType: application/json
servers:
  compose:
    host: localhost:1883
    protocol: mqtt
    protocolVersion: 3.1.1
channels:
  reading:
    address: nosepoint/{site}/reading/{bus}
    summary: Plant or meter to a bus's agent
    description: At most 1,048,576 bytes. Written by plant or meter.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
    messages:
      reading:
        payload:
          $ref: '#/components/schemas/Reading'
        examples:
        - payload:
            run: r
            step: 0
            v: 0.99407
            p: 0.39177
            q: 0.24351
            l: 0.21278
      sample:
        payload:
          $ref: '#/components/schemas/Sample'
        examples:
        - payload:
            timestamp: '2026-07-14T15:00:00Z'
            voltage_kv: 12.52
            p_kw: 3812.2
  neighbour:
    address: nosepoint/{site}/bus/{bus}/to/{neighbour}
    summary: Agent to neighbour
    description: At most 8,388,608 bytes. Written by the bus's agent or a zone's.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
      neighbour:
        $ref: '#/components/parameters/neighbour'
    messages:
      neighbour:
        payload:
          $ref: '#/components/schemas/NeighbourMessage'
  estimate:
    address: nosepoint/{site}/bus/{bus}/estimate
    summary: Agent to observers
    description: At most 65,536 bytes. Written by the bus's agent.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
    messages:
      estimate:
        payload:
          $ref: '#/components/schemas/Estimate'
  status:
    address: nosepoint/{site}/bus/{bus}/status
    summary: Agent to observers
    description: At most 65,536 bytes. Written by the bus's agent or a zone's.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
    messages:
      status:
        payload:
          $ref: '#/components/schemas/Status'
  setpoint:
    address: nosepoint/{site}/bus/{bus}/setpoint
    summary: Agent to plant
    description: At most 65,536 bytes. Written by the bus's agent or a zone's.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
    messages:
      setpoint:
        payload:
          $ref: '#/components/schemas/Setpoint'
  control:
    address: nosepoint/{site}/control
    summary: Operator to plant
    description: At most 1,048,576 bytes. Written by operator.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      control:
        payload:
          $ref: '#/components/schemas/Command'
        examples:
        - payload:
            command: ramp
            to: 3.5
            steps: 20
        - payload:
            command: switch
            open:
            - 7-8
            close:
            - 21-8
        - payload:
            command: fault
            kind: loss
            value: 0.3
  ack:
    address: nosepoint/{site}/ack
    summary: Plant to operator
    description: At most 65,536 bytes. Written by plant.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      ack:
        payload:
          $ref: '#/components/schemas/Ack'
  faults:
    address: nosepoint/{site}/faults
    summary: Plant to the agents' hosts
    description: At most 1,048,576 bytes. Written by plant.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      faults:
        payload:
          $ref: '#/components/schemas/Faults'
  plant:
    address: nosepoint/{site}/plant
    summary: Plant to observers
    description: At most 67,108,864 bytes. Written by plant.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      plant:
        payload:
          $ref: '#/components/schemas/PlantState'
  check:
    address: nosepoint/{site}/check
    summary: Checker to observers
    description: At most 1,048,576 bytes. Written by checker.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      check:
        payload:
          $ref: '#/components/schemas/Record'
  feeder:
    address: nosepoint/{site}/feeder
    summary: Checker to views
    description: At most 67,108,864 bytes. Written by checker.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      feeder:
        payload:
          $ref: '#/components/schemas/FeederMap'
  dashboard:
    address: nosepoint/{site}/dashboard
    summary: Dashboard service to views
    description: At most 67,108,864 bytes. Written by dashboard.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      dashboard:
        payload:
          $ref: '#/components/schemas/Dashboard'
  zone_reading:
    address: nosepoint/{site}/zone/{bus}/reading
    summary: Plant or meters to a zone's agent
    description: At most 67,108,864 bytes. Written by plant or meter.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
    messages:
      zone_reading:
        payload:
          $ref: '#/components/schemas/ZoneReading'
  zone_estimate:
    address: nosepoint/{site}/zone/{bus}/estimate
    summary: A zone's agent to observers
    description: At most 67,108,864 bytes. Written by a zone's.
    parameters:
      site:
        $ref: '#/components/parameters/site'
      bus:
        $ref: '#/components/parameters/bus'
    messages:
      zone_estimate:
        payload:
          $ref: '#/components/schemas/ZoneEstimate'
  summary:
    address: nosepoint/{site}/summary
    summary: Dashboard service to the view of many sites
    description: At most 65,536 bytes. Written by dashboard.
    parameters:
      site:
        $ref: '#/components/parameters/site'
    messages:
      summary:
        payload:
          $ref: '#/components/schemas/SiteSummary'
operations:
  receive_reading:
    action: receive
    channel:
      $ref: '#/channels/reading'
    bindings:
      mqtt:
        retain: false
  send_neighbour:
    action: send
    channel:
      $ref: '#/channels/neighbour'
    bindings:
      mqtt:
        retain: false
  send_estimate:
    action: send
    channel:
      $ref: '#/channels/estimate'
    bindings:
      mqtt:
        retain: false
  send_status:
    action: send
    channel:
      $ref: '#/channels/status'
    bindings:
      mqtt:
        retain: false
  send_setpoint:
    action: send
    channel:
      $ref: '#/channels/setpoint'
    bindings:
      mqtt:
        retain: false
  receive_control:
    action: receive
    channel:
      $ref: '#/channels/control'
    bindings:
      mqtt:
        retain: false
  send_ack:
    action: send
    channel:
      $ref: '#/channels/ack'
    bindings:
      mqtt:
        retain: false
  send_faults:
    action: send
    channel:
      $ref: '#/channels/faults'
    bindings:
      mqtt:
        retain: false
  send_plant:
    action: send
    channel:
      $ref: '#/channels/plant'
    bindings:
      mqtt:
        retain: false
  send_check:
    action: send
    channel:
      $ref: '#/channels/check'
    bindings:
      mqtt:
        retain: false
  send_feeder:
    action: send
    channel:
      $ref: '#/channels/feeder'
    bindings:
      mqtt:
        retain: true
  send_dashboard:
    action: send
    channel:
      $ref: '#/channels/dashboard'
    bindings:
      mqtt:
        retain: true
  receive_zone_reading:
    action: receive
    channel:
      $ref: '#/channels/zone_reading'
    bindings:
      mqtt:
        retain: false
  send_zone_estimate:
    action: send
    channel:
      $ref: '#/channels/zone_estimate'
    bindings:
      mqtt:
        retain: false
  send_summary:
    action: send
    channel:
      $ref: '#/channels/summary'
    bindings:
      mqtt:
        retain: true
components:
  parameters:
    site:
      description: The site's name, percent-encoded. By default it is the feeder's name.
    bus:
      description: A bus's id, percent-encoded. A zone goes by that of its head.
    neighbour:
      description: The id of the bus that the message is for, percent-encoded.
  schemas:
    Ack:
      description: The plant's answer to a command.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        id:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        accepted:
          type: boolean
        detail:
          description: What will happen, or why it was rejected
          maxLength: 2000
          type: string
      required:
      - accepted
      - detail
      title: Ack
      type: object
    Advice:
      description: Points of margin gained at a bus, to first order; the best buses come first.
      properties:
        per_kw_shed:
          additionalProperties:
            type: number
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        per_kvar_support:
          additionalProperties:
            type: number
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
      title: Advice
      type: object
    AgentView:
      description: One agent's latest word. Its figures are for its own ``step``, not always the record's.
      properties:
        status:
          anyOf:
          - enum:
            - converging
            - ok
            - degraded
            - stale
            - collapsed
            - cut_off
            type: string
          - const: dead
            type: string
          description: 'Dead: offline, or silent too long'
        seconds:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: From its reading to holding VSIA
        p:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Power entering the bus's line, per unit
        loading_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Of that line's rating
        term:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: This bus's φ′
        margin_step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: That of the next three figures
        phases:
          anyOf:
          - items:
              $ref: '#/components/schemas/PhaseEstimate'
            type: array
          - type: 'null'
          default: null
          description: On an unbalanced feeder; voltage_pu and term are their lowest
        step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        alarm:
          default: unknown
          enum:
          - normal
          - warning
          - critical
          - unknown
          type: string
        vsia:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        q:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        parent:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        pivot:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin_lost_per_kw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin_lost_per_kvar:
          anyOf:
          - type: number
          - type: 'null'
          default: null
      required:
      - status
      title: AgentView
      type: object
    AppliedAction:
      description: What the plant does at one bus because its agent asked.
      properties:
        shed_fraction:
          default: 0.0
          maximum: 1
          minimum: 0
          type: number
        support_mvar:
          default: 0.0
          minimum: 0
          type: number
        shed_mw:
          default: 0.0
          type: number
      title: AppliedAction
      type: object
    Bounds:
      description: VSIA − VSI, beside the limit that the theorem proves and the one conjectured.
      properties:
        gap:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        spectral_radius:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        theorem:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        conjecture:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        assumptions_hold:
          default: false
          type: boolean
        broken_assumption:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      title: Bounds
      type: object
    Bracket:
      description: A range that holds the estimates of a subtree. The whole feeder's range holds VSIA.
      properties:
        low:
          type: number
        high:
          type: number
        rebuilt:
          type: boolean
      required:
      - low
      - high
      - rebuilt
      title: Bracket
      type: object
    Branch:
      description: A line, transformer or shunt, as it stands. Its matrices run row by row over ``nodes``.
      properties:
        shunt:
          default: []
          description: Charging and the like; empty is 0
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        exempt:
          default: false
          description: It needs no rating, as a source's impedance
          type: boolean
        id:
          type: string
        nodes:
          items:
            items:
            - maxLength: 128
              minLength: 1
              type: string
            - maximum: 1000000
              minimum: 0
              type: integer
            maxItems: 2
            minItems: 2
            type: array
          type: array
        series:
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        rating:
          anyOf:
          - $ref: '#/components/schemas/BranchRating'
          - type: 'null'
          default: null
      required:
      - id
      - nodes
      - series
      title: Branch
      type: object
    BranchRating:
      description: Of one line or transformer of an unbalanced or looped feeder.
      properties:
        amps:
          description: At its first terminal
          exclusiveMinimum: 0
          maximum: 1000000000000000.0
          type: number
        currents:
          description: Per unit, what may enter at each of its nodes; 0 is no limit
          items:
            maximum: 1000000000000000.0
            minimum: 0
            type: number
          type: array
      required:
      - amps
      - currents
      title: BranchRating
      type: object
    Cause:
      description: A bus that keeps a value from being ``ok``, and why.
      properties:
        bus:
          maxLength: 128
          minLength: 1
          type: string
        reason:
          enum:
          - dead
          - unreachable
          - no_reading
          - bad_meter
          - nonpositive_term
          - nonpositive_pivot
          - cut_off
          - duplicate
          - unfinished
          type: string
      required:
      - bus
      - reason
      title: Cause
      type: object
    CircuitState:
      description: What an unbalanced circuit's power flow rests on, beyond the lines opened and closed.
      properties:
        loads:
          additionalProperties:
            items:
              items:
              - maximum: 1000000000000000.0
                minimum: -1000000000000000.0
                type: number
              - maximum: 1000000000000000.0
                minimum: -1000000000000000.0
                type: number
              maxItems: 2
              minItems: 2
              type: array
            type: array
          default: {}
          description: By load, MW and MVAr at rated voltage on each of its legs; 0 if it is not fed
          type: object
        generation:
          additionalProperties:
            items:
              $ref: '#/components/schemas/Injection'
            type: array
          default: {}
          description: By bus, with reactive support
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        open_phases:
          additionalProperties:
            items:
              maximum: 1000000
              minimum: 0
              type: integer
            type: array
          default: {}
          description: Lines that were switched by phase, and those now open
          type: object
        taps:
          additionalProperties:
            items:
              type: number
            type: array
          default: {}
          description: Of each winding, for transformers that have moved since loading
          type: object
        steps_on:
          additionalProperties:
            items:
              type: boolean
            type: array
          default: {}
          description: Likewise, capacitors
          type: object
      title: CircuitState
      type: object
    ClosedLines:
      description: 'A bus''s closed lines by neighbour, as its switchgear reports them: not which feeds
        it.'
      properties:
        lines:
          additionalProperties:
            $ref: '#/components/schemas/Impedance'
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        equipment:
          $ref: '#/components/schemas/Equipment'
      required:
      - lines
      - equipment
      title: ClosedLines
      type: object
    Command:
      description: Any command, told apart by its ``command`` key.
      oneOf:
      - $ref: '#/components/schemas/Ramp'
      - $ref: '#/components/schemas/Transport'
      - $ref: '#/components/schemas/Switch'
      - $ref: '#/components/schemas/SetConsensus'
      - $ref: '#/components/schemas/Fault'
      required:
      - command
      title: Command
    Connections:
      description: A bus's own equipment and its neighbours. It does not say which of them feeds the bus.
      properties:
        conductors:
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          maxItems: 64
          type: array
        phases:
          default: []
          description: Live, and not a source's
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          type: array
        held:
          default: []
          description: By an ideal source
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          type: array
        unearthed:
          default: []
          description: Groups whose voltages are measured from their mean
          items:
            items:
              maximum: 1000000
              minimum: 0
              type: integer
            type: array
          type: array
        stretched:
          default: []
          description: Two of three such phases
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          type: array
        pinned:
          default: []
          description: Earthed in VSI's determinants
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          type: array
        dead:
          default: []
          description: Neither fed nor earthed
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          type: array
        unfed:
          default: []
          description: 'Phases that nothing feeds: solidly earthed in VSI''s determinants'
          items:
            maximum: 1000000
            minimum: 0
            type: integer
          type: array
        source:
          default: []
          description: The model's voltages for held
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        generation:
          default: []
          description: The model's, on a circuit
          items:
            $ref: '#/components/schemas/Injection'
          type: array
        open:
          default: []
          description: Its lines that are switched out
          items:
            type: string
          type: array
        neighbours:
          default: []
          description: In the order of the walk
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        spurs:
          default: []
          description: Those that no loop runs through
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        root:
          default: false
          description: The first source, where the walk starts
          type: boolean
        voltmeters:
          default: []
          description: From a phase, to a conductor, and what reads as 1 pu. A live phase that has none
            is read to earth
          items:
            items:
            - maximum: 1000000
              minimum: 0
              type: integer
            - maximum: 1000000
              minimum: 0
              type: integer
            - minimum: 1.0e-06
              type: number
            maxItems: 3
            minItems: 3
            type: array
          type: array
        back_fed:
          default: false
          description: Live phases here may still feed loads that have lost theirs
          type: boolean
        branches:
          default: []
          items:
            $ref: '#/components/schemas/Branch'
          type: array
        loads:
          default: []
          items:
            $ref: '#/components/schemas/LoadLeg'
          type: array
        control:
          anyOf:
          - $ref: '#/components/schemas/VoltageControl'
          - type: 'null'
          default: null
        balanced:
          default: false
          type: boolean
        band:
          anyOf:
          - $ref: '#/components/schemas/VoltageBand'
          - type: 'null'
          default: null
      required:
      - conductors
      title: Connections
      type: object
    Cut:
      description: A running sum, frozen when the sender joined a wave of the stopping test.
      properties:
        wave:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        sent:
          items:
          - maximum: 100000000.0
            minimum: -100000000.0
            type: number
          - maximum: 100000000.0
            minimum: -100000000.0
            type: number
          maxItems: 2
          minItems: 2
          type: array
      required:
      - wave
      - sent
      title: Cut
      type: object
    Dashboard:
      description: 'A step''s record, with each agent''s estimate as it converges.


        While a healthy step converges, the record is still the result of the one before, though not

        marked ``final``. Then ``progress`` and ``estimates`` are ahead of it.


        The topic is retained, so the first message that a subscriber gets may be of any age. It is

        current only once another follows with the same ``boot`` and a higher ``sequence``.'
      properties:
        version:
          const: 1
          default: 1
          type: integer
        progress:
          anyOf:
          - $ref: '#/components/schemas/Progress'
          - type: 'null'
          default: null
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        final:
          description: False while the agents are still converging
          type: boolean
        revised:
          default: false
          description: 'Not final: the step''s final record no longer holds'
          type: boolean
        last:
          default: false
          description: The run ends with this step
          type: boolean
        time:
          default: 0.0
          type: number
        load_multiplier:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        load_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        status:
          enum:
          - ok
          - degraded
          - stale
          - collapsed
          type: string
        verdict:
          enum:
          - agree
          - disagree
          - incomplete
          type: string
        alarm:
          enum:
          - normal
          - warning
          - critical
          - unknown
          type: string
        limit_alarm:
          default: unknown
          enum:
          - normal
          - violated
          - unknown
          type: string
        limit_doubt:
          anyOf:
          - enum:
            - unrated
            - uncertain
            - incomplete
            type: string
          - type: 'null'
          default: null
          description: Why that is unknown. With unrated, all else is within its limits
        violations:
          default: []
          description: The worst, worst first
          items:
            $ref: '#/components/schemas/Violation'
          maxItems: 20
          type: array
        violations_total:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        rated_lines:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        unrated_lines:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Those that nobody can watch
        vsia_alarm:
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
          description: 'The published rule: VSIA below −0.8'
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          type: array
        dissenters:
          default: []
          description: Agents whose values the checker rejects
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        warnings:
          default: []
          description: Such as a second run on this site
          items:
            type: string
          type: array
        consensus:
          anyOf:
          - enum:
            - tree
            - metropolis
            - push-sum
            type: string
          - type: 'null'
          default: null
        agents:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        reporting:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        converging:
          default: 0
          description: Live agents with no result for this step yet
          maximum: 9007199254740992
          minimum: 0
          type: integer
        messages:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        margin_messages:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        seconds:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        vsia:
          $ref: '#/components/schemas/Spread'
        vsi:
          $ref: '#/components/schemas/Spread'
        bounds:
          $ref: '#/components/schemas/Bounds'
        margin_percent:
          $ref: '#/components/schemas/Spread'
        margin_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin_step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        margin_outcome:
          anyOf:
          - enum:
            - found
            - no_load
            - no_nose
            - failed
            type: string
          - type: 'null'
          default: null
        margin_uncertainty_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        sweeps:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        weakest_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        voltage_headroom_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        voltage_headroom_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        voltage_headroom_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Null if the nose is first
        voltage_headroom_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        thermal_headroom_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        thermal_headroom_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        thermal_headroom_line:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Null if the nose is first
        thermal_headroom_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: The bus that it feeds
        thermal_headroom_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        binding_limit:
          anyOf:
          - enum:
            - thermal
            - voltage
            - collapse
            type: string
          - type: 'null'
          default: null
          description: Which of the three is first
        seconds_to_collapse:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        min_voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        min_voltage_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        nose_voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The lowest, at the nose
        weakest_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: On an unbalanced feeder
        min_voltage_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Likewise
        max_unbalance_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: 'Likewise: the largest negative over positive sequence voltage'
        max_unbalance_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        skipped_steps:
          default: 0
          description: The most that any agent has passed over
          maximum: 9007199254740992
          minimum: 0
          type: integer
        missed_steps:
          default: 0
          description: Of this run, never heard by the checker
          maximum: 9007199254740992
          minimum: 0
          type: integer
        dropped:
          additionalProperties:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          default: {}
          description: Bad messages so far by reason, the checker's and the agents'
          type: object
        boot:
          description: Changes when the dashboard service restarts
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        valid_seconds:
          description: Take it as stale if none follows in this time
          exclusiveMinimum: 0
          type: number
        outage:
          anyOf:
          - type: string
          - type: 'null'
          default: null
          description: Why nothing is known; then status is stale and alarm unknown
        elapsed_seconds:
          default: 0.0
          description: Since the first word of this step
          type: number
        paused:
          default: false
          type: boolean
        noise:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The plant's relative meter noise
        advice:
          $ref: '#/components/schemas/Advice'
        actions:
          additionalProperties:
            $ref: '#/components/schemas/AppliedAction'
          default: {}
          description: Protection in force, by bus
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        alarms:
          default: []
          description: The latest, newest first
          items:
            $ref: '#/components/schemas/LoggedAlarm'
          type: array
        estimates:
          additionalProperties:
            $ref: '#/components/schemas/AgentView'
          default: {}
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        zones:
          default: []
          description: In place of estimates, on a large feeder with zones
          items:
            $ref: '#/components/schemas/ZoneView'
          type: array
      required:
      - run
      - step
      - final
      - status
      - verdict
      - alarm
      - agents
      - reporting
      - boot
      - sequence
      - valid_seconds
      title: Dashboard
      type: object
    Equipment:
      description: 'A bus''s shunt, its load''s ZIP shares, its regulator (``v_set`` 0: none), and its
        limits.'
      properties:
        g:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        b:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        p_impedance:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        p_current:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q_impedance:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q_current:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        v_set:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        min_q:
          anyOf:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - type: 'null'
          default: null
        max_q:
          anyOf:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - type: 'null'
          default: null
        band:
          anyOf:
          - $ref: '#/components/schemas/VoltageBand'
          - type: 'null'
          default: null
      title: Equipment
      type: object
    Estimate:
      description: An agent's whole view. It is repeated every heartbeat; the highest ``sequence`` is
        newest.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        boot:
          description: Changes when the agent restarts
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        run:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        status:
          enum:
          - converging
          - ok
          - degraded
          - stale
          - collapsed
          - cut_off
          type: string
        settled:
          default: false
          description: Nothing more is coming for this step, margin included
          type: boolean
        alarm:
          default: unknown
          enum:
          - normal
          - warning
          - critical
          - unknown
          type: string
        limit_alarm:
          default: unknown
          enum:
          - normal
          - violated
          - unknown
          type: string
        limits:
          anyOf:
          - $ref: '#/components/schemas/LimitSummary'
          - type: 'null'
          default: null
          description: The feeder's, at this step
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          type: array
        notes:
          default: []
          description: Sentences about the readings and the model
          items:
            maxLength: 500
            type: string
          maxItems: 32
          type: array
        coverage:
          default: 1
          description: Buses that this agent has word of at this step
          maximum: 9007199254740992
          minimum: 0
          type: integer
        vsia:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: A running estimate unless ok or degraded
        vsi:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin:
          anyOf:
          - $ref: '#/components/schemas/Margin'
          - type: 'null'
          default: null
        parent:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        p:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Per unit, into this bus's line
        q:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        loading_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The highest of the rated lines that join it to its ancestors
        load_p:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Per unit, at 1 pu voltage
        load_q:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        term:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: This bus's φ′
        pivot:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        phases:
          default: []
          description: On an unbalanced feeder. Then voltage_pu and term are the lowest of these
          items:
            $ref: '#/components/schemas/PhaseEstimate'
          maxItems: 64
          type: array
        margin_lost_per_kw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Points of margin per kW added here
        margin_lost_per_kvar:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        seconds:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: From its reading to holding VSIA and VSI
        messages:
          default: 0
          description: Sent to neighbours for this step's VSIA and VSI
          maximum: 9007199254740992
          minimum: 0
          type: integer
        margin_messages:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        other_messages:
          default: 0
          description: Heartbeats and acknowledgements in this step
          maximum: 9007199254740992
          minimum: 0
          type: integer
        skipped:
          default: 0
          description: Steps passed over so far, to keep up with the readings
          maximum: 9007199254740992
          minimum: 0
          type: integer
        dropped:
          additionalProperties:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          default: {}
          description: Bad messages, by reason
          maxProperties: 32
          type: object
      required:
      - boot
      - sequence
      - status
      title: Estimate
      type: object
    EstimateColumns:
      description: What an ``Estimate`` says of one bus, for each of ``buses``. An empty column is unknown.
      properties:
        buses:
          items:
            maxLength: 128
            minLength: 1
            type: string
          minItems: 1
          type: array
        phase_counts:
          anyOf:
          - contentEncoding: base64
            description: Little-endian unsigned 16-bit integers
            type: string
          - items:
              type:
              - integer
              - 'null'
            type: array
          default: ''
          description: For each bus, how many live phases
        phase:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
          description: Each bus's live phases in turn
        parent:
          default: []
          items:
            anyOf:
            - maxLength: 128
              minLength: 1
              type: string
            - type: 'null'
          type: array
        voltage_pu:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        p:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        load_p:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        load_q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        term:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        pivot:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        margin_lost_per_kw:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        margin_lost_per_kvar:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        loading_percent:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        phase_voltage_pu:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        phase_term:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
      required:
      - buses
      title: EstimateColumns
      type: object
    Expected:
      description: 'To the backup: the bus''s forecast for now, as P and Q, and a source''s voltage.'
      properties:
        voltage_pu:
          exclusiveMinimum: 0
          maximum: 1000.0
          type: number
        load:
          items:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          maxItems: 2
          minItems: 2
          type: array
        generation:
          items:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          maxItems: 2
          minItems: 2
          type: array
        metered:
          type: boolean
      required:
      - voltage_pu
      - load
      - generation
      - metered
      title: Expected
      type: object
    Fault:
      additionalProperties: false
      description: Start a fault, or with ``clear`` end the faults of this kind (at these buses, if given).
      properties:
        version:
          const: 1
          default: 1
          type: integer
        id:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Echoed in the acknowledgement; a repeat acts once
        command:
          const: fault
          default: fault
          type: string
        kind:
          enum:
          - loss
          - delay
          - duplicate
          - reorder
          - cut
          - partition
          - crash
          - revive
          - skew
          - plant-restart
          - noise
          - bias
          - freeze
          - gap
          - clear
          type: string
        buses:
          default: []
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        value:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        quantity:
          anyOf:
          - enum:
            - v
            - p
            - q
            - l
            type: string
          - type: 'null'
          default: null
          description: For bias; null is all
        clear:
          default: false
          type: boolean
        zones:
          anyOf:
          - items:
              maxLength: 128
              minLength: 1
              type: string
            minItems: 1
            type: array
          - type: 'null'
          default: null
          description: Every bus of these zones, each by its name or its head
      required:
      - kind
      title: Fault
      type: object
    Faults:
      description: The network and process faults in force. Whatever hosts the agents applies them.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        run:
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        loss:
          default: 0.0
          maximum: 1
          minimum: 0
          type: number
        delay:
          default: 0.0
          maximum: 60
          minimum: 0
          type: number
        duplicate:
          default: 0.0
          maximum: 1
          minimum: 0
          type: number
        reorder:
          default: 0.0
          maximum: 60
          minimum: 0
          type: number
        cuts:
          default: []
          items:
            items:
            - maxLength: 128
              minLength: 1
              type: string
            - maxLength: 128
              minLength: 1
              type: string
            maxItems: 2
            minItems: 2
            type: array
          type: array
          uniqueItems: true
        partition:
          default: []
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
          uniqueItems: true
        dead:
          default: []
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
          uniqueItems: true
        crashes:
          additionalProperties:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          default: {}
          description: Rises with each crash, so none is missed
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        skew:
          additionalProperties:
            maximum: 10
            minimum: 0.1
            type: number
          default: {}
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
      required:
      - run
      title: Faults
      type: object
    FeederMap:
      description: What a view needs to draw the feeder, as it is switched now.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        name:
          type: string
        base_mva:
          type: number
        parents:
          additionalProperties:
            anyOf:
            - maxLength: 128
              minLength: 1
              type: string
            - type: 'null'
          description: Null for a source or a bus that is cut off. Other closed lines make loops
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        sources:
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        lines:
          items:
            $ref: '#/components/schemas/MapLine'
          type: array
        warning_percent:
          type: number
        critical_percent:
          type: number
        min_voltage_pu:
          type: number
        heartbeat:
          description: Seconds between repeats of an unchanged message
          exclusiveMinimum: 0
          type: number
        phases:
          default: []
          description: The source's; none if balanced
          items:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          type: array
        ties:
          default: []
          description: The lines that are normally open
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        meters:
          anyOf:
          - items:
              maxLength: 128
              minLength: 1
              type: string
            type: array
          - type: 'null'
          default: null
          description: The buses that have one; null if all do
        places:
          additionalProperties:
            items:
            - type: number
            - type: number
            maxItems: 2
            minItems: 2
            type: array
          default: {}
          description: x and y, or longitude and latitude, where the feeder gives them
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        lengths:
          default: []
          description: Of each of lines, in length_unit
          items:
            type: number
          type: array
        length_unit:
          default: pu
          description: Where the feeder gives no lengths, they are impedances
          enum:
          - km
          - ohm
          - pu
          type: string
        usual_voltage_limits:
          anyOf:
          - items:
            - type: number
            - type: number
            maxItems: 2
            minItems: 2
            type: array
          - type: 'null'
          default: null
          description: In pu
        voltage_limits:
          additionalProperties:
            items:
            - type: number
            - type: number
            maxItems: 2
            minItems: 2
            type: array
          default: {}
          description: Of the buses that have others
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
      required:
      - name
      - base_mva
      - parents
      - sources
      - lines
      - warning_percent
      - critical_percent
      - min_voltage_pu
      - heartbeat
      title: FeederMap
      type: object
    Findings:
      description: What a step's estimate has set aside, and what it says of the model.
      properties:
        meters:
          default: []
          description: Bad meters, left out
          items:
            maxLength: 128
            minLength: 1
            type: string
          maxItems: 16
          type: array
        forecasts:
          default: []
          description: Buses whose load is far from its forecast
          items:
            maxLength: 128
            minLength: 1
            type: string
          maxItems: 16
          type: array
        suspect:
          default: false
          description: The readings and the model still disagree
          type: boolean
        pinned:
          default: []
          description: Regulators that keep these modes
          items:
            $ref: '#/components/schemas/RegulatorMode'
          maxItems: 8
          type: array
        quantities:
          default: 0
          description: The metered ones that the estimate rests on
          maximum: 9007199254740992
          minimum: 0
          type: integer
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          maxItems: 16
          type: array
        notes:
          default: []
          items:
            maxLength: 400
            type: string
          maxItems: 16
          type: array
      title: Findings
      type: object
    FittedAdmittance:
      description: 'To the parent, once the state is estimated: a ``Subtree``''s, with the impedances
        found.'
      properties:
        admittance:
          default: []
          items:
            type: number
          maxItems: 163840
          type: array
      title: FittedAdmittance
      type: object
    FlowEstimate:
      description: 'The parent''s answer: its own squared voltage, and the power that it sends down the
        line.'
      properties:
        rebuilt:
          description: The parent's voltage is not from a meter
          type: boolean
        v:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        p:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      required:
      - rebuilt
      - v
      - p
      - q
      title: FlowEstimate
      type: object
    FlowRequest:
      description: 'To the parent, from a bus with no reading to trust: what it can tell of its intake.'
      properties:
        known_p:
          description: Metered flows beyond it, shunts and losses
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        load_p:
          anyOf:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - type: 'null'
          default: null
          description: Its last load, if it remembers one
        known_q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        load_q:
          anyOf:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - type: 'null'
          default: null
      required:
      - known_p
      - known_q
      title: FlowRequest
      type: object
    Form:
      description: 'To the parent: the subtree''s least squares, eliminated at that point.'
      properties:
        number:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Null asks for a new job
        vector:
          anyOf:
          - items:
              type: number
            maxItems: 163840
            type: array
          - type: 'null'
          default: null
          description: 'Null: the point is of no use'
        cost:
          default: 0.0
          description: Its weighted squares at the point
          type: number
        moved:
          default: 0.0
          description: The largest relative change on the way there
          type: number
        rows:
          default: 0
          description: The values that those meters give
          maximum: 9007199254740992
          minimum: 0
          type: integer
        quantities:
          default: 0
          description: Each meter's V, P, Q and I, counted once for all its phases
          maximum: 9007199254740992
          minimum: 0
          type: integer
        job:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        meters:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        outlier:
          anyOf:
          - $ref: '#/components/schemas/Outlier'
          - type: 'null'
          default: null
        regulators:
          default: []
          items:
            $ref: '#/components/schemas/RegulatorMode'
          maxItems: 8
          type: array
      title: Form
      type: object
    FrontVoltages:
      description: 'To a child: its front''s voltages, turned to the source''s reference.'
      properties:
        currents:
          anyOf:
          - items:
              type: number
            maxItems: 163840
            type: array
          - type: 'null'
          default: null
          description: Toward it, if they are metered
        rough:
          default: false
          description: An ancestor's reading is reconstructed
          type: boolean
        inverse:
          anyOf:
          - items:
              type: number
            maxItems: 163840
            type: array
          - type: 'null'
          default: null
          description: Y⁻¹, with estimated impedances
        voltages:
          items:
            type: number
          maxItems: 163840
          type: array
      required:
      - voltages
      title: FrontVoltages
      type: object
    Headroom:
      description: 'The load''s growth to a limit, and where that is met: nowhere, if the nose comes first.'
      properties:
        bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: For a line, the bus that it feeds
        percent:
          type: number
        mw:
          type: number
        phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        line:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
      required:
      - percent
      - mw
      title: Headroom
      type: object
    Impedance:
      description: A line as seen from the bus that it feeds. It sees ``ratio`` times the feeder bus's
        ``v``.
      properties:
        ratio:
          default: 1.0
          maximum: 1000000.0
          minimum: 1.0e-06
          type: number
        ratings:
          default: []
          description: Several, if lines are parallel
          items:
            $ref: '#/components/schemas/LineRating'
          type: array
        unrated:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Lines whose rating is unknown; by default 1, with no ratings
        r:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        x:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      title: Impedance
      type: object
    Injection:
      description: Generation or reactive support between two conductors, which holds as loads grow.
      properties:
        between:
          items:
          - maximum: 1000000
            minimum: 0
            type: integer
          - maximum: 1000000
            minimum: 0
            type: integer
          maxItems: 2
          minItems: 2
          type: array
        p:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      required:
      - between
      - p
      - q
      title: Injection
      type: object
    LastDemand:
      description: 'To the backup: the bus''s latest trusted load, generation and squared voltage.'
      properties:
        v:
          exclusiveMinimum: 0
          maximum: 1000.0
          type: number
        load_p:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        load_q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        generation_p:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        generation_q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        regulated_q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      required:
      - v
      - load_p
      - load_q
      - generation_p
      - generation_q
      - regulated_q
      title: LastDemand
      type: object
    Leverage:
      description: 'Under protection: the points of margin at stake, over a subtree (up) or the feeder
        (down).


        With ``s`` a bus''s sensitivity, each triple is ``Σ s·room``, ``Σ s²·room`` and ``Σ s·in use``.'
      properties:
        shedding:
          description: Some load is shed, whatever it is worth
          type: boolean
        job:
          maxLength: 128
          minLength: 1
          type: string
        support:
          items:
          - type: number
          - type: number
          - type: number
          maxItems: 3
          minItems: 3
          type: array
        shed:
          items:
          - type: number
          - type: number
          - type: number
          maxItems: 3
          minItems: 3
          type: array
      required:
      - shedding
      - job
      - support
      - shed
      title: Leverage
      type: object
    LimitSummary:
      description: What some buses and their lines make of their limits. Two of these merge into one.
      properties:
        violations:
          default: []
          description: The worst, worst first
          items:
            $ref: '#/components/schemas/Violation'
          maxItems: 20
          type: array
        total:
          default: 0
          description: Violations, listed or not
          maximum: 9007199254740992
          minimum: 0
          type: integer
        rated:
          default: 0
          description: Lines and transformers whose current is watched
          maximum: 9007199254740992
          minimum: 0
          type: integer
        unrated:
          default: 0
          description: Those whose rating is unknown
          maximum: 9007199254740992
          minimum: 0
          type: integer
        uncertain:
          default: 0
          description: Buses that show no violation, though the readings leave room for one
          maximum: 9007199254740992
          minimum: 0
          type: integer
        partial:
          default: false
          description: Some agent is too old to watch its limits
          type: boolean
        back_fed:
          default: false
          description: An open phase's loads may still be fed
          type: boolean
      title: LimitSummary
      type: object
    LineRating:
      description: Of one line of a balanced radial feeder.
      properties:
        current_pu:
          description: The same, per unit
          exclusiveMinimum: 0
          maximum: 1000000000000000.0
          type: number
        ends:
          default:
          - - - 0.0
              - 0.0
            - - 1.0
              - 0.0
          description: Each end's current is a·W + b·I, for complex a and b. W and I are the voltage and
            the current at the head of the series impedance, with parallel lines merged
          items:
            items:
            - items:
              - type: number
              - type: number
              maxItems: 2
              minItems: 2
              type: array
            - items:
              - type: number
              - type: number
              maxItems: 2
              minItems: 2
              type: array
            maxItems: 2
            minItems: 2
            type: array
          maxItems: 2
          minItems: 1
          type: array
        line:
          maxLength: 128
          minLength: 1
          type: string
        amps:
          exclusiveMinimum: 0
          maximum: 1000000000000000.0
          type: number
      required:
      - current_pu
      - line
      - amps
      title: LineRating
      type: object
    LoadGrowth:
      description: The direction in which loads grow, summed over a subtree.
      properties:
        size:
          description: The sum of its magnitudes
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        load_size:
          description: The same, of the loads
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        p:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      required:
      - size
      - load_size
      - p
      - q
      title: LoadGrowth
      type: object
    LoadLeg:
      description: The loads between two conductors. At a voltage ``u`` they draw ``Σ (p + jq)·|u|^e``.
      properties:
        terms:
          description: Nominal e, p and q
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 3
            minItems: 3
            type: array
          type: array
        rated:
          description: Nominal P and Q at the rated voltage
          items:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          maxItems: 2
          minItems: 2
          type: array
        between:
          items:
          - maximum: 1000000
            minimum: 0
            type: integer
          - maximum: 1000000
            minimum: 0
            type: integer
          maxItems: 2
          minItems: 2
          type: array
      required:
      - terms
      - rated
      - between
      title: LoadLeg
      type: object
    LoggedAlarm:
      description: Times are seconds since 1970 or, on a virtual clock, since the site began.
      properties:
        detail:
          description: As things stood when it was raised
          type: string
        cleared:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Null while it is in force
        kind:
          enum:
          - warning
          - critical
          - collapsed
          - unknown
          - undervoltage
          - overvoltage
          - overload
          - unbalance
          type: string
        raised:
          type: number
        raised_step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        cleared_step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
      required:
      - detail
      - kind
      - raised
      - raised_step
      title: LoggedAlarm
      type: object
    MapLine:
      properties:
        open_phases:
          default: []
          description: Of a line that is partly closed
          items:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          type: array
        phases:
          default: []
          description: At from_bus; none if balanced
          items:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          type: array
        id:
          maxLength: 128
          minLength: 1
          type: string
        from_bus:
          maxLength: 128
          minLength: 1
          type: string
        to_bus:
          maxLength: 128
          minLength: 1
          type: string
        closed:
          type: boolean
      required:
      - id
      - from_bus
      - to_bus
      - closed
      title: MapLine
      type: object
    Margin:
      description: The load margin that the agents agreed on. The figures are null unless it was found.
      properties:
        step:
          description: The step it is for, which may lag the estimate's own
          maximum: 9007199254740992
          minimum: 0
          type: integer
        suspect:
          default: false
          description: It rests on a meter that is known to be bad
          type: boolean
        uncertainty_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: One standard deviation, in points
        voltage_headroom_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Growth to the voltage limit
        since_step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Set if loads grow as they did since then
        weakest_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: On an unbalanced feeder
        estimated:
          default: false
          description: It is the nose of an estimated state
          type: boolean
        unchecked:
          default: false
          description: A wrong meter that no other would expose could hide a warning
          type: boolean
        freed:
          default: []
          description: Buses whose loads were too far from their forecasts to use those
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        voltage_headroom:
          anyOf:
          - $ref: '#/components/schemas/Headroom'
          - type: 'null'
          default: null
          description: The same, and where
        thermal_headroom:
          anyOf:
          - $ref: '#/components/schemas/Headroom'
          - type: 'null'
          default: null
          description: To the first rating. Null with none, or if less load is no cure
        binding_limit:
          anyOf:
          - enum:
            - thermal
            - voltage
            - collapse
            type: string
          - type: 'null'
          default: null
          description: Which of the three is first
        back_fed:
          default: false
          description: It leaves out loads on an open phase that may still be fed, so it may be high
          type: boolean
        status:
          enum:
          - ok
          - degraded
          type: string
        outcome:
          enum:
          - found
          - no_load
          - no_nose
          - failed
          type: string
        percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        weakest_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        seconds_to_collapse:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        sweeps:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
      required:
      - step
      - status
      - outcome
      title: Margin
      type: object
    MarginResult:
      description: 'To a child: the end of a search.'
      properties:
        scale:
          description: Turns each bus's adjoint into its sensitivity
          type: number
        job:
          maxLength: 128
          minLength: 1
          type: string
        run:
          maxLength: 128
          minLength: 1
          type: string
        margin:
          $ref: '#/components/schemas/Margin'
      required:
      - scale
      - job
      - run
      - margin
      title: MarginResult
      type: object
    MeterValues:
      description: What a meter showed, as in a ``Sample``. With no values, only the switchgear is reporting.
      properties:
        age:
          default: 0.0
          description: Seconds before the step's time
          maximum: 1000000000000000.0
          minimum: 0
          type: number
        ages:
          additionalProperties:
            maximum: 1000000000000000.0
            minimum: 0
            type: number
          description: Of those that are older
          type: object
        resolutions:
          additionalProperties:
            maximum: 1000000000000000.0
            minimum: 0
            type: number
          description: What each is rounded to, if not to its last digit
          type: object
        voltage_kv:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
        p_kw:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
        q_kvar:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
        current_a:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
      title: MeterValues
      type: object
    Mix:
      description: 'Metropolis and push-sum: all the mass, as (value, weight), ever sent over this line.'
      properties:
        before:
          description: The same, one round earlier
          items:
          - maximum: 100000000.0
            minimum: -100000000.0
            type: number
          - maximum: 100000000.0
            minimum: -100000000.0
            type: number
          maxItems: 2
          minItems: 2
          type: array
        echo:
          anyOf:
          - $ref: '#/components/schemas/Cut'
          - type: 'null'
          default: null
          description: The parent's cut that bracket answers
        bracket:
          anyOf:
          - $ref: '#/components/schemas/Bracket'
          - type: 'null'
          default: null
          description: 'Up: so far. Down: the final one'
        round:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        degree:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        sent:
          items:
          - maximum: 100000000.0
            minimum: -100000000.0
            type: number
          - maximum: 100000000.0
            minimum: -100000000.0
            type: number
          maxItems: 2
          minItems: 2
          type: array
        cut:
          anyOf:
          - $ref: '#/components/schemas/Cut'
          - type: 'null'
          default: null
      required:
      - before
      - round
      - degree
      - sent
      title: Mix
      type: object
    Nearest:
      description: 'In a sweep of the search: where in a subtree a limit is met first, after this much
        growth.'
      properties:
        kind:
          enum:
          - thermal
          - voltage
          type: string
        room:
          type: number
        bus:
          maxLength: 128
          minLength: 1
          type: string
        phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        line:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
      required:
      - kind
      - room
      - bus
      title: Nearest
      type: object
    NeighbourMessage:
      description: The parts that the neighbour has not acknowledged. A part that is left out is unchanged.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        origin:
          description: Changes when the sender restarts
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        ack_origin:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        ack:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: The newest message from the neighbour
        held:
          default: 0.0
          description: Seconds since that one arrived
          minimum: 0
          type: number
        confirm:
          default: false
          description: Acknowledge this one
          type: boolean
        hurry:
          default: false
          description: 'And do so at once: this line loses messages'
          type: boolean
        full:
          default: false
          description: Every part is here
          type: boolean
        refill:
          default: false
          description: Send every part
          type: boolean
        acts_for:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: The sender stands in for this bus
        meant_for:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: The recipient stands in for this bus
        stamp:
          anyOf:
          - $ref: '#/components/schemas/Stamp'
          - type: 'null'
          default: null
          description: The step of trial, form, … and mix
        live:
          default: false
          description: A meter on the sender's side is at that step
          type: boolean
        deputy:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: 'The backup: who stands in if the sender dies'
        place:
          anyOf:
          - $ref: '#/components/schemas/Place'
          - $ref: '#/components/schemas/NodalPlace'
          - type: 'null'
          default: null
        demand:
          anyOf:
          - $ref: '#/components/schemas/LastDemand'
          - $ref: '#/components/schemas/NodalDemand'
          - type: 'null'
          default: null
        expected:
          anyOf:
          - $ref: '#/components/schemas/Expected'
          - type: 'null'
          default: null
        path:
          anyOf:
          - $ref: '#/components/schemas/PathImpedance'
          - type: 'null'
          default: null
        visit:
          anyOf:
          - $ref: '#/components/schemas/Visit'
          - type: 'null'
          default: null
        subtree:
          anyOf:
          - $ref: '#/components/schemas/Subtree'
          - type: 'null'
          default: null
        reach:
          anyOf:
          - $ref: '#/components/schemas/Reach'
          - type: 'null'
          default: null
        trial:
          anyOf:
          - $ref: '#/components/schemas/Trial'
          - type: 'null'
          default: null
        form:
          anyOf:
          - $ref: '#/components/schemas/Form'
          - type: 'null'
          default: null
        need:
          anyOf:
          - $ref: '#/components/schemas/FlowRequest'
          - $ref: '#/components/schemas/FittedAdmittance'
          - type: 'null'
          default: null
        grant:
          anyOf:
          - $ref: '#/components/schemas/FlowEstimate'
          - $ref: '#/components/schemas/FrontVoltages'
          - type: 'null'
          default: null
        up:
          anyOf:
          - $ref: '#/components/schemas/RadialBlock'
          - $ref: '#/components/schemas/NodalBlock'
          - type: 'null'
          default: null
        down:
          anyOf:
          - $ref: '#/components/schemas/SweepResult'
          - type: 'null'
          default: null
        side:
          anyOf:
          - $ref: '#/components/schemas/SideSum'
          - type: 'null'
          default: null
        mix:
          anyOf:
          - $ref: '#/components/schemas/Mix'
          - type: 'null'
          default: null
        probe:
          anyOf:
          - $ref: '#/components/schemas/Probe'
          - type: 'null'
          default: null
        reply:
          anyOf:
          - $ref: '#/components/schemas/Reply'
          - type: 'null'
          default: null
        finding:
          anyOf:
          - $ref: '#/components/schemas/MarginResult'
          - type: 'null'
          default: null
        leverage:
          anyOf:
          - $ref: '#/components/schemas/Leverage'
          - type: 'null'
          default: null
      required:
      - origin
      - sequence
      title: NeighbourMessage
      type: object
    NodalBlock:
      description: 'To the parent: the sender''s subtree, eliminated onto its front.'
      properties:
        drawn:
          description: 'By conductor: the current of its loads, and of its sources'
          items:
            type: number
          maxItems: 163840
          type: array
        slack:
          description: How far noise and rounding may have moved those
          type: number
        doubts:
          default: false
          description: Its meter and an ancestor's disagree
          type: boolean
        rough:
          default: false
          description: It rests on voltages that were marked so
          type: boolean
        slopes:
          items:
            type: number
          maxItems: 163840
          type: array
        log_det:
          type: number
        phases:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          maxItems: 16
          type: array
        suspect:
          default: false
          type: boolean
        limits:
          anyOf:
          - $ref: '#/components/schemas/LimitSummary'
          - type: 'null'
          default: null
      required:
      - drawn
      - slack
      - slopes
      - log_det
      - phases
      title: NodalBlock
      type: object
    NodalDemand:
      description: 'To that backup: the latest trusted voltages, generation, and P and Q multipliers by
        leg.'
      properties:
        voltages:
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        sizes:
          items:
            items:
            - items:
              - maximum: 1000000
                minimum: 0
                type: integer
              - maximum: 1000000
                minimum: 0
                type: integer
              maxItems: 2
              minItems: 2
              type: array
            - items:
              - maximum: 1000000000000000.0
                minimum: -1000000000000000.0
                type: number
              - maximum: 1000000000000000.0
                minimum: -1000000000000000.0
                type: number
              maxItems: 2
              minItems: 2
              type: array
            maxItems: 2
            minItems: 2
            type: array
          type: array
        generation:
          items:
            $ref: '#/components/schemas/Injection'
          type: array
        regulated_q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      required:
      - voltages
      - sizes
      - generation
      - regulated_q
      title: NodalDemand
      type: object
    NodalPlace:
      description: 'To the backup of a bus on an unbalanced or looped feeder: what it needs to stand in.'
      properties:
        layout:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        connections:
          $ref: '#/components/schemas/Connections'
      required:
      - layout
      - connections
      title: NodalPlace
      type: object
    Outlier:
      description: 'The largest normalised residual in a subtree: a meter''s, or that of a load''s forecast.'
      properties:
        size:
          description: In standard deviations
          minimum: 0
          type: number
        surplus:
          default: false
          description: The load is below its forecast
          type: boolean
        ties:
          default: []
          description: Switches at the bus that the model has open
          items:
            maxLength: 128
            minLength: 1
            type: string
          maxItems: 16
          type: array
        idle:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Its line, if the meter shows no flow in it
        bus:
          maxLength: 128
          minLength: 1
          type: string
        forecast:
          default: false
          type: boolean
      required:
      - size
      - bus
      title: Outlier
      type: object
    PathImpedance:
      description: 'To a child: the summed impedance from the source to the sender. It also says "I feed
        you".'
      properties:
        layout:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        r:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        x:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
      required:
      - layout
      - r
      - x
      title: PathImpedance
      type: object
    PhaseEstimate:
      description: One live phase of a bus, by the number of its conductor.
      properties:
        term:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Its φ′
        phase:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        voltage_pu:
          type: number
      required:
      - phase
      - voltage_pu
      title: PhaseEstimate
      type: object
    PhasorColumns:
      description: 'Each bus''s ``Phasors`` in turn. A phasor is two numbers: its real and imaginary parts.'
      properties:
        conductors:
          anyOf:
          - contentEncoding: base64
            description: Little-endian unsigned 16-bit integers
            type: string
          - items:
              type:
              - integer
              - 'null'
            type: array
          description: For each bus, how many voltages and load currents
        ends:
          anyOf:
          - contentEncoding: base64
            description: Little-endian unsigned 16-bit integers
            type: string
          - items:
              type:
              - integer
              - 'null'
            type: array
          description: For each bus, how many branch currents
        generation:
          additionalProperties:
            items:
              $ref: '#/components/schemas/Injection'
            type: array
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        voltages:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
        load_currents:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
        branch_currents:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
      required:
      - conductors
      - ends
      - voltages
      - load_currents
      - branch_currents
      title: PhasorColumns
      type: object
    Phasors:
      description: Real and imaginary parts, against any reference that is common to this one bus.
      properties:
        voltages:
          description: To earth, for each of its conductors
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        load_currents:
          description: What its loads draw from each
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        branch_currents:
          description: Into each branch in turn, at each of its nodes that is this bus's
          items:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          type: array
        generation:
          default: []
          items:
            $ref: '#/components/schemas/Injection'
          type: array
      required:
      - voltages
      - load_currents
      - branch_currents
      title: Phasors
      type: object
    Place:
      description: Where a bus stands in the tree. Its backup is told, so that it can stand in.
      properties:
        layout:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        source:
          type: boolean
        unloaded:
          default: false
          type: boolean
        parent:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        children:
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        peers:
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        line:
          $ref: '#/components/schemas/Impedance'
        equipment:
          $ref: '#/components/schemas/Equipment'
      required:
      - layout
      - source
      - children
      - peers
      - line
      - equipment
      title: Place
      type: object
    PlantState:
      description: The truth behind one step's readings. A repeat of a step differs at most in ``paused``.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        time:
          default: 0.0
          type: number
        period:
          default: 1.0
          minimum: 0
          type: number
        load_multiplier:
          description: Of the ramped buses, before any shedding
          type: number
        load_mw:
          description: 'Served at 1 pu voltage: without shed and cut-off load'
          type: number
        collapsed:
          default: false
          type: boolean
        paused:
          default: false
          type: boolean
        last:
          default: false
          description: The run ends with this step
          type: boolean
        consensus:
          anyOf:
          - enum:
            - tree
            - metropolis
            - push-sum
            type: string
          - type: 'null'
          default: null
        loads:
          additionalProperties:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          default: {}
          description: P and Q at 1 pu voltage, per unit, of each energised bus that has any
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        generation:
          additionalProperties:
            items:
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            - maximum: 1000000000000000.0
              minimum: -1000000000000000.0
              type: number
            maxItems: 2
            minItems: 2
            type: array
          default: {}
          description: Likewise, with reactive support and without a regulator's share
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        layout:
          default: 0
          description: As in the readings
          maximum: 9007199254740992
          minimum: 0
          type: integer
        opened:
          default: []
          description: Lines opened since it was loaded
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        closed:
          default: []
          description: Lines closed since it was loaded
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        ramping:
          default: false
          description: The loads will move on by themselves
          type: boolean
        sigma:
          default: 0.0
          description: The meters' relative noise
          maximum: 1
          minimum: 0
          type: number
        bad_meters:
          additionalProperties:
            enum:
            - bias
            - freeze
            - gap
            type: string
          default: {}
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        shed_mw:
          default: 0.0
          type: number
        support_mvar:
          default: 0.0
          type: number
        actions:
          additionalProperties:
            $ref: '#/components/schemas/AppliedAction'
          default: {}
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        meters:
          anyOf:
          - items:
              maxLength: 128
              minLength: 1
              type: string
            type: array
          - type: 'null'
          default: null
          description: The buses that have a meter, unless all do
        impedances:
          additionalProperties:
            type: number
          default: {}
          description: By line, its true series impedance over the model's, unless 1
          type: object
        simulated:
          default: true
          description: 'False when readings are replayed: then the truth is unknown'
          type: boolean
        circuit:
          anyOf:
          - $ref: '#/components/schemas/CircuitState'
          - type: 'null'
          default: null
          description: On an unbalanced feeder
        zones:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: A digest of the site's zones
        powers:
          anyOf:
          - $ref: '#/components/schemas/PowerColumns'
          - type: 'null'
          default: null
          description: With zones, in place of loads and generation
      required:
      - run
      - step
      - load_multiplier
      - load_mw
      title: PlantState
      type: object
    PowerColumns:
      description: For each bus in the order of the feeder's own list, per unit. An empty column is 0.
      properties:
        load_p:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        load_q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        generation_p:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        generation_q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
      title: PowerColumns
      type: object
    Probe:
      description: 'To a child: one sweep of the search for the nose.'
      properties:
        since_step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Loads grow as they did since then
        scale:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Of that growth
        fall:
          anyOf:
          - items:
              type: number
            maxItems: 163840
            type: array
          - type: 'null'
          default: null
          description: Downward. Null asks for the growth
        spread:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Asks for the nose's variance, with this scale for the adjoints
        job:
          maxLength: 128
          minLength: 1
          type: string
        sweep:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
      required:
      - job
      - sweep
      - run
      - step
      title: Probe
      type: object
    Progress:
      description: How close the agents are to agreeing on the VSIA of the newest step.
      properties:
        converging:
          description: Live agents with no result for this step yet
          maximum: 9007199254740992
          minimum: 0
          type: integer
        distance:
          anyOf:
          - type: number
          - type: 'null'
          description: Of the farthest estimate from the reference
        reference:
          anyOf:
          - type: number
          - type: 'null'
          description: The checker's
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        min:
          anyOf:
          - type: number
          - type: 'null'
        max:
          anyOf:
          - type: number
          - type: 'null'
        consensus:
          anyOf:
          - enum:
            - tree
            - metropolis
            - push-sum
            type: string
          - type: 'null'
      required:
      - converging
      - distance
      - reference
      - step
      - min
      - max
      - consensus
      title: Progress
      type: object
    RadialBlock:
      description: 'To the parent: the sender''s subtree, eliminated.'
      properties:
        a:
          description: dp/dv of the parent's squared voltage
          type: number
        b:
          description: dq/dv
          type: number
        unpaired:
          default: 0
          description: Negative pivots that nothing makes up for
          maximum: 9007199254740992
          minimum: 0
          type: integer
        buses:
          description: In the subtree, without sources
          maximum: 9007199254740992
          minimum: 0
          type: integer
        v_seen:
          description: The parent's squared voltage by the sender's meter
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        v_sigma:
          description: 0. Agents of release 0.1.0 require it
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        v_mean:
          description: The same as v_seen, for those agents too
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        rebuilt:
          description: The sender's reading is reconstructed
          type: boolean
        doubted:
          default: []
          description: Children whose meters contradict it
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        outvoted:
          default: false
          description: Every child contradicts it
          type: boolean
        vouched:
          default: false
          description: Some child confirms it
          type: boolean
        suspect:
          default: false
          description: A bad meter's numbers are in these sums
          type: boolean
        p:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        log_det:
          type: number
        unpaired_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          maxItems: 16
          type: array
        limits:
          anyOf:
          - $ref: '#/components/schemas/LimitSummary'
          - type: 'null'
          default: null
      required:
      - a
      - b
      - buses
      - v_seen
      - v_sigma
      - v_mean
      - rebuilt
      - p
      - q
      - log_det
      title: RadialBlock
      type: object
    Ramp:
      additionalProperties: false
      description: Move the load multiplier of all or chosen buses to ``to``, in equal steps.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        id:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Echoed in the acknowledgement; a repeat acts once
        command:
          const: ramp
          default: ramp
          type: string
        to:
          maximum: 1000000.0
          minimum: 0
          type: number
        steps:
          default: 1
          maximum: 1000000000
          minimum: 1
          type: integer
        buses:
          anyOf:
          - items:
              maxLength: 128
              minLength: 1
              type: string
            minItems: 1
            type: array
          - type: 'null'
          default: null
        quantity:
          default: pq
          enum:
          - pq
          - p
          - q
          type: string
        phase:
          anyOf:
          - maximum: 1000000
            minimum: 1
            type: integer
          - type: 'null'
          default: null
          description: Only the loads that this phase of the source feeds
      required:
      - to
      title: Ramp
      type: object
    Reach:
      description: The buses in touch on the sender's side of the line, and those that are not.
      properties:
        buses:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Null while they are being counted
        missing:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          maxItems: 16
          type: array
      title: Reach
      type: object
    Reading:
      description: One bus at one step. A repeat of the same step says that it is still current.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        run:
          description: Changes whenever the steps start again
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        time:
          default: 0.0
          description: Seconds on the plant's clock
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        period:
          default: 1.0
          description: Seconds until the next reading
          maximum: 86400
          minimum: 0
          type: number
        state:
          default: live
          enum:
          - live
          - collapsed
          - cut_off
          type: string
        v:
          description: Squared voltage magnitude
          maximum: 1000.0
          minimum: 0
          type: number
        p:
          description: Power entering the bus's line; at a source, its whole output
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        q:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        l:
          description: Squared current in that line; 0 at a source
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        generation_p:
          default: 0.0
          description: Local output, which holds as loads grow
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        generation_q:
          default: 0.0
          description: The same, without a regulator's share
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        regulated_q:
          default: 0.0
          description: What the bus's voltage regulator supplies
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        support_mvar:
          default: 0.0
          description: The set-point in force
          maximum: 1000000000.0
          minimum: 0
          type: number
        shed_fraction:
          default: 0.0
          description: The same
          maximum: 1
          minimum: 0
          type: number
        sigma:
          default: 0.0
          description: Relative standard error of v, p, q and l
          maximum: 1
          minimum: 0
          type: number
        consensus:
          anyOf:
          - enum:
            - tree
            - metropolis
            - push-sum
            type: string
          - type: 'null'
          default: null
          description: Overrides the agents' own setting
        layout:
          default: 0
          description: Names the switch positions; 0 is the feeder as loaded
          maximum: 9007199254740992
          minimum: 0
          type: integer
        wiring:
          anyOf:
          - $ref: '#/components/schemas/ClosedLines'
          - type: 'null'
          default: null
          description: Required unless layout is 0
        phasors:
          anyOf:
          - $ref: '#/components/schemas/Phasors'
          - type: 'null'
          default: null
          description: On an unbalanced or looped feeder. Then v is the lowest phase's, and p, q and l
            sum up all that flows into the bus
        connections:
          anyOf:
          - $ref: '#/components/schemas/Connections'
          - type: 'null'
          default: null
          description: On such a feeder, in place of wiring; required unless layout is 0
        meter:
          anyOf:
          - $ref: '#/components/schemas/MeterValues'
          - type: 'null'
          default: null
          description: In place of v, p, q, l, the generation and the phasors, which are then 0
      required:
      - run
      - step
      - v
      - p
      - q
      - l
      title: Reading
      type: object
    Record:
      description: One step. The one marked ``final`` is the line that ``run --json`` prints.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        final:
          description: False while the agents are still converging
          type: boolean
        revised:
          default: false
          description: 'Not final: the step''s final record no longer holds'
          type: boolean
        last:
          default: false
          description: The run ends with this step
          type: boolean
        time:
          default: 0.0
          type: number
        load_multiplier:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        load_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        status:
          enum:
          - ok
          - degraded
          - stale
          - collapsed
          type: string
        verdict:
          enum:
          - agree
          - disagree
          - incomplete
          type: string
        alarm:
          enum:
          - normal
          - warning
          - critical
          - unknown
          type: string
        limit_alarm:
          default: unknown
          enum:
          - normal
          - violated
          - unknown
          type: string
        limit_doubt:
          anyOf:
          - enum:
            - unrated
            - uncertain
            - incomplete
            type: string
          - type: 'null'
          default: null
          description: Why that is unknown. With unrated, all else is within its limits
        violations:
          default: []
          description: The worst, worst first
          items:
            $ref: '#/components/schemas/Violation'
          maxItems: 20
          type: array
        violations_total:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        rated_lines:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        unrated_lines:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Those that nobody can watch
        vsia_alarm:
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
          description: 'The published rule: VSIA below −0.8'
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          type: array
        dissenters:
          default: []
          description: Agents whose values the checker rejects
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        warnings:
          default: []
          description: Such as a second run on this site
          items:
            type: string
          type: array
        consensus:
          anyOf:
          - enum:
            - tree
            - metropolis
            - push-sum
            type: string
          - type: 'null'
          default: null
        agents:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        reporting:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        converging:
          default: 0
          description: Live agents with no result for this step yet
          maximum: 9007199254740992
          minimum: 0
          type: integer
        messages:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        margin_messages:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        seconds:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        vsia:
          $ref: '#/components/schemas/Spread'
        vsi:
          $ref: '#/components/schemas/Spread'
        bounds:
          $ref: '#/components/schemas/Bounds'
        margin_percent:
          $ref: '#/components/schemas/Spread'
        margin_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin_step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        margin_outcome:
          anyOf:
          - enum:
            - found
            - no_load
            - no_nose
            - failed
            type: string
          - type: 'null'
          default: null
        margin_uncertainty_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        sweeps:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        weakest_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        voltage_headroom_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        voltage_headroom_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        voltage_headroom_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Null if the nose is first
        voltage_headroom_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        thermal_headroom_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        thermal_headroom_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        thermal_headroom_line:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Null if the nose is first
        thermal_headroom_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: The bus that it feeds
        thermal_headroom_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        binding_limit:
          anyOf:
          - enum:
            - thermal
            - voltage
            - collapse
            type: string
          - type: 'null'
          default: null
          description: Which of the three is first
        seconds_to_collapse:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        min_voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        min_voltage_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        nose_voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The lowest, at the nose
        weakest_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: On an unbalanced feeder
        min_voltage_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Likewise
        max_unbalance_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: 'Likewise: the largest negative over positive sequence voltage'
        max_unbalance_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        skipped_steps:
          default: 0
          description: The most that any agent has passed over
          maximum: 9007199254740992
          minimum: 0
          type: integer
        missed_steps:
          default: 0
          description: Of this run, never heard by the checker
          maximum: 9007199254740992
          minimum: 0
          type: integer
        dropped:
          additionalProperties:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          default: {}
          description: Bad messages so far by reason, the checker's and the agents'
          type: object
      required:
      - run
      - step
      - final
      - status
      - verdict
      - alarm
      - agents
      - reporting
      title: Record
      type: object
    RegulatorMode:
      description: A voltage regulator that has a reactive limit, at a point of the estimate.
      properties:
        mode:
          description: 1 regulating, 2 at its upper limit, 3 at its lower
          type: number
        others:
          default: []
          description: Its other modes; first any that it would change to
          items:
            type: number
          maxItems: 2
          type: array
        holds:
          default: true
          description: Its voltage and output agree with that mode
          type: boolean
        bus:
          maxLength: 128
          minLength: 1
          type: string
      required:
      - mode
      - bus
      title: RegulatorMode
      type: object
    Reply:
      description: 'To the parent: that sweep, merged over the subtree.'
      properties:
        rise:
          anyOf:
          - items:
              type: number
            maxItems: 163840
            type: array
          - type: 'null'
          default: null
          description: 'Upward. Null: a bus is lost'
        growth:
          anyOf:
          - $ref: '#/components/schemas/LoadGrowth'
          - type: 'null'
          default: null
          description: In the first sweep
        nearest:
          anyOf:
          - items:
              $ref: '#/components/schemas/Nearest'
            maxItems: 2
            type: array
          - type: 'null'
          default: null
          description: Once a track is close to its limit
        job:
          maxLength: 128
          minLength: 1
          type: string
        sweep:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        weakest_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        degraded:
          default: false
          type: boolean
      required:
      - job
      - sweep
      title: Reply
      type: object
    Sample:
      description: 'What a real meter shows at one moment: any of four quantities.


        Each is one number, or one for each phase: as ``{"a": …}``, ``{"1": …}``, or a list in the

        order of the bus''s phases. Flows are those in the line that feeds the bus: at the end nearer
        the

        source on a balanced radial feeder, and at the bus''s own end on any other. At a source they are

        its whole output.'
      properties:
        version:
          const: 1
          default: 1
          type: integer
        timestamp:
          anyOf:
          - type: string
          - type: number
          - type: 'null'
          default: null
          description: ISO 8601 (UTC if it has no zone), or seconds or milliseconds since 1970
        voltage_kv:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
          description: Line to line; by phase, to earth
        p_kw:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
        q_kvar:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
        current_a:
          anyOf:
          - maximum: 1000000000000
            minimum: -1000000000000
            type: integer
          - maximum: 1000000000000.0
            minimum: -1000000000000.0
            type: number
          - maxProperties: 64
            patternProperties:
              ^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$:
                anyOf:
                - maximum: 1000000000000
                  minimum: -1000000000000
                  type: integer
                - maximum: 1000000000000.0
                  minimum: -1000000000000.0
                  type: number
                - type: 'null'
            type: object
          - items:
              anyOf:
              - maximum: 1000000000000
                minimum: -1000000000000
                type: integer
              - maximum: 1000000000000.0
                minimum: -1000000000000.0
                type: number
              - type: 'null'
            maxItems: 64
            type: array
          - type: 'null'
          default: null
        sigma:
          default: 0.0
          description: Relative standard error; 0 takes --meter-error
          maximum: 1
          minimum: 0
          type: number
        run:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: With step, for meters that count steps
        step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        period:
          default: 10.0
          description: With those, as in a reading
          maximum: 86400
          minimum: 0
          type: number
      title: Sample
      type: object
    SetConsensus:
      additionalProperties: false
      description: Use another algorithm from the next step on.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        id:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Echoed in the acknowledgement; a repeat acts once
        command:
          const: consensus
          default: consensus
          type: string
        algorithm:
          enum:
          - tree
          - metropolis
          - push-sum
          type: string
      required:
      - algorithm
      title: SetConsensus
      type: object
    Setpoint:
      description: The whole action that a bus asks of the plant. It stands until replaced.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        boot:
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        support_mvar:
          default: 0.0
          minimum: 0
          type: number
        shed_fraction:
          default: 0.0
          maximum: 1
          minimum: 0
          type: number
      required:
      - boot
      - sequence
      - run
      - step
      title: Setpoint
      type: object
    SideSum:
      description: 'Tree consensus: the sum of ln φ′ over the sender''s side of the line, and its count.'
      properties:
        total:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        count:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        rebuilt:
          type: boolean
      required:
      - total
      - count
      - rebuilt
      title: SideSum
      type: object
    SiteSummary:
      description: A site in one line. It is retained, and is current by the same rule as ``Dashboard``.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        boot:
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        valid_seconds:
          description: Stale if none follows in this time
          exclusiveMinimum: 0
          maximum: 10000.0
          type: number
        stale:
          description: Nothing is known, and the note says why
          type: boolean
        step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        state:
          default: unknown
          description: 'The worse of the two alarms. Unrated: stable, but the loading is unknown'
          enum:
          - collapsed
          - critical
          - warning
          - violated
          - unknown
          - normal
          - unrated
          type: string
        alarm:
          default: unknown
          enum:
          - normal
          - warning
          - critical
          - unknown
          type: string
        limit_alarm:
          default: unknown
          enum:
          - normal
          - violated
          - unknown
          type: string
        margin_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The lowest of any agent
        margin_low_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Two standard deviations lower, if it is estimated
        margin_mw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin_outcome:
          anyOf:
          - enum:
            - found
            - no_load
            - no_nose
            - failed
            type: string
          - type: 'null'
          default: null
        weakest_bus:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        weakest_phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        margin:
          default: ''
          description: In words, as are the next two
          maxLength: 300
          type: string
        limits:
          default: unknown
          maxLength: 300
          type: string
        note:
          default: ''
          maxLength: 300
          type: string
      required:
      - boot
      - sequence
      - valid_seconds
      - stale
      title: SiteSummary
      type: object
    Spread:
      description: '``min`` and ``max`` are over the agents; ``reference`` is the checker''s own.'
      properties:
        protocol_error:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The farthest that a finished agent is from the reference
        'true':
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: From the plant's loads, when it says that meters are imperfect
        meter_error:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The reference less the truth
        min:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        max:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        reference:
          anyOf:
          - type: number
          - type: 'null'
          default: null
      title: Spread
      type: object
    Stamp:
      description: Names the step that a reading belongs to, and so all that is computed from it.
      properties:
        period:
          maximum: 86400
          minimum: 0
          type: number
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        time:
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        layout:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        consensus:
          enum:
          - tree
          - metropolis
          - push-sum
          type: string
        collapsed:
          type: boolean
      required:
      - period
      - run
      - step
      - time
      - layout
      - consensus
      - collapsed
      title: Stamp
      type: object
    Status:
      description: Sent on connecting, and by the broker as the agent's last will. A hint, never retained.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        boot:
          maxLength: 128
          minLength: 1
          type: string
        online:
          type: boolean
      required:
      - boot
      - online
      title: Status
      type: object
    Subtree:
      description: 'To the parent: the walk is over below the sender.'
      properties:
        ties:
          description: Lines from an ancestor to the subtree
          items:
            items:
            - maxLength: 128
              minLength: 1
              type: string
            - maxLength: 128
              minLength: 1
              type: string
            maxItems: 2
            minItems: 2
            type: array
          type: array
        front:
          items:
            items:
            - maxLength: 128
              minLength: 1
              type: string
            - maximum: 1000000
              minimum: 0
              type: integer
            maxItems: 2
            minItems: 2
            type: array
          maxItems: 128
          type: array
        admittance:
          description: Y eliminated onto it, then VSI's two matrices
          items:
            type: number
          maxItems: 163840
          type: array
        pulled:
          default: []
          description: The current to its sources, if it has any
          items:
            type: number
          maxItems: 163840
          type: array
        layout:
          maximum: 9007199254740992
          minimum: 0
          type: integer
      required:
      - ties
      - front
      - admittance
      - layout
      title: Subtree
      type: object
    SweepResult:
      description: 'To a child: the result of the elimination.'
      properties:
        vsi:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          maxItems: 16
          type: array
        suspect:
          default: false
          type: boolean
        limits:
          anyOf:
          - $ref: '#/components/schemas/LimitSummary'
          - type: 'null'
          default: null
      title: SweepResult
      type: object
    Switch:
      additionalProperties: false
      description: Open and close lines at once. A line is named by its id, or as ``FROM-TO``.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        id:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Echoed in the acknowledgement; a repeat acts once
        command:
          const: switch
          default: switch
          type: string
        open:
          default: []
          items:
            type: string
          type: array
        close:
          default: []
          items:
            type: string
          type: array
        phase:
          anyOf:
          - maximum: 1000000
            minimum: 1
            type: integer
          - type: 'null'
          default: null
          description: Only this conductor, as its first bus numbers it
      title: Switch
      type: object
    Transport:
      additionalProperties: false
      description: Hold the ramps, let them go on, or return to the starting load, layout and no faults.
      properties:
        version:
          const: 1
          default: 1
          type: integer
        id:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
          description: Echoed in the acknowledgement; a repeat acts once
        command:
          enum:
          - pause
          - resume
          - reset
          type: string
      required:
      - command
      title: Transport
      type: object
    Trial:
      description: 'To a child: go to the next point of the estimate.'
      properties:
        fraction:
          default: 1.0
          description: Of the Gauss-Newton step
          exclusiveMinimum: 0
          maximum: 1
          type: number
        audit:
          default: false
          description: Give the normalised residuals too
          type: boolean
        mark:
          default: false
          description: This and later starts are from the last point
          type: boolean
        job:
          maxLength: 128
          minLength: 1
          type: string
        number:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        order:
          enum:
          - start
          - restart
          - move
          - retreat
          - settle
          - fail
          type: string
        vector:
          default: []
          items:
            type: number
          maxItems: 163840
          type: array
        findings:
          anyOf:
          - $ref: '#/components/schemas/Findings'
          - type: 'null'
          default: null
      required:
      - job
      - number
      - order
      title: Trial
      type: object
    Violation:
      description: A voltage in per unit, a current in amperes, or an unbalance in percent, past its limit.
      properties:
        bus:
          description: For a line, the bus that it feeds
          maxLength: 128
          minLength: 1
          type: string
        phase:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
          description: Null if balanced, and for an unbalance
        value:
          minimum: 0
          type: number
        limit:
          exclusiveMinimum: 0
          type: number
        kind:
          enum:
          - undervoltage
          - overvoltage
          - overload
          - unbalance
          type: string
      required:
      - bus
      - value
      - limit
      - kind
      title: Violation
      type: object
    Visit:
      description: 'In the depth-first walk: "you are my child".'
      properties:
        ancestors:
          description: Those that a loop may lead back to
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        inverse:
          anyOf:
          - items:
              type: number
            maxItems: 163840
            type: array
          - type: 'null'
          default: null
          description: Y⁻¹ over the front, once known
        layout:
          maximum: 9007199254740992
          minimum: 0
          type: integer
      required:
      - ancestors
      - layout
      title: Visit
      type: object
    VoltageBand:
      description: A bus's own limits.
      properties:
        min_pu:
          default: 0.9
          exclusiveMinimum: 0
          maximum: 1000000000000000.0
          type: number
        max_pu:
          default: 1.1
          exclusiveMinimum: 0
          maximum: 1000000000000000.0
          type: number
      title: VoltageBand
      type: object
    VoltageControl:
      description: A generator that holds a balanced bus's squared voltage, within its reactive limits.
      properties:
        v_set:
          exclusiveMinimum: 0
          maximum: 1000.0
          type: number
        min_q:
          anyOf:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - type: 'null'
          default: null
        max_q:
          anyOf:
          - maximum: 1000000000000000.0
            minimum: -1000000000000000.0
            type: number
          - type: 'null'
          default: null
      required:
      - v_set
      title: VoltageControl
      type: object
    ZoneEstimate:
      description: 'A zone''s whole view. What differs from bus to bus is in ``columns``.


        Switching or a loop may part a zone into sections, each with a status of its own. Then this

        describes the first, and each bus is in one of them. The counters are the first''s.'
      properties:
        version:
          const: 1
          default: 1
          type: integer
        boot:
          description: Changes when the agent restarts
          maxLength: 128
          minLength: 1
          type: string
        sequence:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        run:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        step:
          anyOf:
          - maximum: 9007199254740992
            minimum: 0
            type: integer
          - type: 'null'
          default: null
        status:
          enum:
          - converging
          - ok
          - degraded
          - stale
          - collapsed
          - cut_off
          type: string
        settled:
          default: false
          description: Nothing more is coming for this step, margin included
          type: boolean
        alarm:
          default: unknown
          enum:
          - normal
          - warning
          - critical
          - unknown
          type: string
        limit_alarm:
          default: unknown
          enum:
          - normal
          - violated
          - unknown
          type: string
        limits:
          anyOf:
          - $ref: '#/components/schemas/LimitSummary'
          - type: 'null'
          default: null
          description: The feeder's, at this step
        causes:
          default: []
          items:
            $ref: '#/components/schemas/Cause'
          type: array
        notes:
          default: []
          description: Sentences about the readings and the model
          items:
            maxLength: 500
            type: string
          maxItems: 32
          type: array
        coverage:
          default: 1
          description: Buses that this agent has word of at this step
          maximum: 9007199254740992
          minimum: 0
          type: integer
        vsia:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: A running estimate unless ok or degraded
        vsi:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        margin:
          anyOf:
          - $ref: '#/components/schemas/Margin'
          - type: 'null'
          default: null
        parent:
          anyOf:
          - maxLength: 128
            minLength: 1
            type: string
          - type: 'null'
          default: null
        voltage_pu:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        p:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Per unit, into this bus's line
        q:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        loading_percent:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: The highest of the rated lines that join it to its ancestors
        load_p:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Per unit, at 1 pu voltage
        load_q:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        term:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: This bus's φ′
        pivot:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        phases:
          default: []
          description: On an unbalanced feeder. Then voltage_pu and term are the lowest of these
          items:
            $ref: '#/components/schemas/PhaseEstimate'
          maxItems: 64
          type: array
        margin_lost_per_kw:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: Points of margin per kW added here
        margin_lost_per_kvar:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        seconds:
          anyOf:
          - type: number
          - type: 'null'
          default: null
          description: From its reading to holding VSIA and VSI
        messages:
          default: 0
          description: Sent to neighbours for this step's VSIA and VSI
          maximum: 9007199254740992
          minimum: 0
          type: integer
        margin_messages:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        other_messages:
          default: 0
          description: Heartbeats and acknowledgements in this step
          maximum: 9007199254740992
          minimum: 0
          type: integer
        skipped:
          default: 0
          description: Steps passed over so far, to keep up with the readings
          maximum: 9007199254740992
          minimum: 0
          type: integer
        dropped:
          additionalProperties:
            maximum: 9007199254740992
            minimum: 0
            type: integer
          default: {}
          description: Bad messages, by reason
          maxProperties: 32
          type: object
        columns:
          $ref: '#/components/schemas/EstimateColumns'
        others:
          default: []
          description: The other sections
          items:
            $ref: '#/components/schemas/ZoneEstimate'
          type: array
      required:
      - boot
      - sequence
      - status
      - columns
      title: ZoneEstimate
      type: object
    ZoneReading:
      description: 'One zone at one step: a ``Reading`` for each of ``buses``, as columns. An empty one
        is 0.'
      properties:
        version:
          const: 1
          default: 1
          type: integer
        run:
          maxLength: 128
          minLength: 1
          type: string
        step:
          maximum: 9007199254740992
          minimum: 0
          type: integer
        time:
          default: 0.0
          maximum: 1000000000000000.0
          minimum: -1000000000000000.0
          type: number
        period:
          default: 1.0
          maximum: 86400
          minimum: 0
          type: number
        consensus:
          anyOf:
          - enum:
            - tree
            - metropolis
            - push-sum
            type: string
          - type: 'null'
          default: null
        layout:
          default: 0
          maximum: 9007199254740992
          minimum: 0
          type: integer
        sigma:
          default: 0.0
          maximum: 1
          minimum: 0
          type: number
        collapsed:
          default: false
          type: boolean
        buses:
          description: The whole zone, in the order of its spec
          items:
            maxLength: 128
            minLength: 1
            type: string
          minItems: 1
          type: array
        v:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        p:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        l:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        generation_p:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        generation_q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        regulated_q:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        support_mvar:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        shed_fraction:
          anyOf:
          - contentEncoding: base64
            description: Little-endian 64-bit floats
            type: string
          - items:
              type:
              - number
              - 'null'
            type: array
          default: ''
        phasors:
          anyOf:
          - $ref: '#/components/schemas/PhasorColumns'
          - type: 'null'
          default: null
        missing:
          default: []
          description: Those with no reading; their rows are ignored
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        cut_off:
          default: []
          items:
            maxLength: 128
            minLength: 1
            type: string
          type: array
        meters:
          additionalProperties:
            $ref: '#/components/schemas/MeterValues'
          default: {}
          description: As a reading's meter
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        wiring:
          additionalProperties:
            $ref: '#/components/schemas/ClosedLines'
          default: {}
          description: Unless layout is 0
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
        connections:
          additionalProperties:
            $ref: '#/components/schemas/Connections'
          default: {}
          description: In its place, on an unbalanced or looped feeder
          propertyNames:
            maxLength: 128
            minLength: 1
          type: object
      required:
      - run
      - step
      - buses
      title: ZoneReading
      type: object
    ZoneView:
      description: 'Buses of one zone: all that they share, and a column for each figure that they do
        not.'
      properties:
        view:
          $ref: '#/components/schemas/AgentView'
        columns:
          $ref: '#/components/schemas/EstimateColumns'
      required:
      - view
      - columns
      title: ZoneView
      type: object
