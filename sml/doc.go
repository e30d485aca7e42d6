// Package sml reads the stored measurement log (SML) that the daemon publishes,
// and the evidence that it makes from that log. Most programs need a few names:
//
//   - [OpenReader] opens the run folder, which is usually [DefaultDir].
//     [Reader.Next] returns each [Measurement], and [Measurement.Item] says what
//     was measured. Print a name as a [Text], since it may hold any byte.
//   - [ParseEvidence] reads [Evidence]: a quote with the log that it covers.
//     [Forest.Next] replays its steps to the values that the PCRs must have.
//
// Nothing here checks a quote; package validator does that. [Status] and the
// requests and replies are the messages of the daemon's socket, which package
// agent/client speaks. docs/reference/formats.md gives the bytes.
package sml
