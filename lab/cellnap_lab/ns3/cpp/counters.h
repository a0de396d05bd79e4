// What happened since it was last written out, gathered from ns-3's trace sources.

#pragma once

#include "network.h"

#include <ns3/lte-common.h>
#include <ns3/lte-pdcp-tag.h>
#include <ns3/lte-radio-bearer-tag.h>
#include <ns3/lte-rlc-header.h>
#include <ns3/lte-rlc-tag.h>
#include <ns3/lte-spectrum-signal-parameters.h>
#include <ns3/packet-burst.h>
#include <ns3/spectrum-channel.h>

#include <algorithm>
#include <cmath>
#include <map>

namespace cellnap
{

struct CellCounters
{
    uint64_t prbs = 0; // Summed over subframes.
    uint64_t sentBytes = 0;
    uint64_t newBytes = 0; // Without retransmissions.
    double waitingS = 0;   // Summed over users.
};

struct UserCounters
{
    // As the eNBs see it.
    uint64_t sentBytes = 0;
    std::map<int, double> rsrpDbm;
    // As the user sees it.
    int handovers = 0;
    int failures = 0;
};

class Counters
{
  public:
    explicit Counters(const Network& network)
        : m_network(network),
          m_lastServed(network.users.size())
    {
        Reset();
        Trace(network.Downlink(), "TxSigParams", &Counters::Transmitted);
        for (const auto& cell : network.cells)
        {
            Trace(cell->GetRrc(), "RecvMeasurementReport", &Counters::Measured);
        }
        for (const auto& user : network.users)
        {
            Trace(user->GetRrc(), "HandoverEndOk", &Counters::HandedOver);
            Trace(user->GetRrc(), "HandoverEndError", &Counters::Failed);
            Trace(user->GetRrc(), "RadioLinkFailure", &Counters::Failed);
        }
    }

    void Reset()
    {
        cells.assign(m_network.cells.size(), {});
        users.assign(m_network.users.size(), {});
    }

    std::vector<CellCounters> cells;
    std::vector<UserCounters> users;

  private:
    static constexpr double SUBFRAME_S = 1e-3;

    struct Service
    {
        double startS = 0;
        double endS = 0;
    };

    // A trace source that another version of ns-3 has renamed must not read as zero.
    template <typename Method>
    void Trace(Ptr<Object> source, const std::string& name, Method method)
    {
        NS_ABORT_MSG_UNLESS(source->TraceConnectWithoutContext(name, MakeCallback(method, this)),
                            "ns-3 has no trace source " << name);
    }

    // The scheduler's own trace leaves out the allocation, but a data frame has power in just the
    // resource blocks that it was granted.
    void Transmitted(Ptr<SpectrumSignalParameters> signal)
    {
        auto frame = DynamicCast<LteSpectrumSignalParametersDataFrame>(signal);
        if (!frame || !frame->packetBurst)
        {
            return;
        }
        CellCounters& cell = cells[frame->cellId - 1];
        auto prbs = std::count_if(frame->psd->ConstValuesBegin(),
                                  frame->psd->ConstValuesEnd(),
                                  [](double power) { return power > 0; });
        cell.prbs += prbs;
        double busyS = SUBFRAME_S * prbs / frame->psd->GetValuesN();
        Ptr<LteEnbRrc> rrc = m_network.cells[frame->cellId - 1]->GetRrc();
        for (const auto& packet : frame->packetBurst->GetPackets())
        {
            cell.sentBytes += packet->GetSize();
            LteRadioBearerTag bearer;
            if (packet->PeekPacketTag(bearer) && rrc->HasUeManager(bearer.GetRnti()))
            {
                if (uint64_t imsi = rrc->GetUeManager(bearer.GetRnti())->GetImsi())
                {
                    users[imsi - 1].sentBytes += packet->GetSize();
                    CountWaiting(*packet, busyS, m_lastServed[imsi - 1], cell);
                }
            }
        }
    }

    // A user waits from the first subframe that could have carried its data until its buffer is
    // empty. Most packets here fit in one subframe, and 3GPP's rule of leaving out a burst's last
    // would time none of them. So the last counts for the share of the carrier that was in use.
    static void CountWaiting(const Packet& pdu, double busyS, Service& last, CellCounters& cell)
    {
        RlcTag scheduled;
        NS_ABORT_MSG_UNLESS(pdu.FindFirstMatchingByteTag(scheduled), "An RLC PDU has no time");
        double startS = scheduled.GetSenderTimestamp().GetSeconds();
        if (startS <= last.startS) // A retransmission keeps its first time.
        {
            cell.waitingS += busyS;
            return;
        }
        // The rest of a packet has been waiting since its beginning was sent.
        double sinceS = last.endS;
        LteRlcHeader header;
        pdu.PeekHeader(header);
        if (!(header.GetFramingInfo() & LteRlcHeader::NO_FIRST_BYTE))
        {
            PdcpTag oldest;
            double queuedS = pdu.FindFirstMatchingByteTag(oldest)
                                 ? startS - oldest.GetSenderTimestamp().GetSeconds()
                                 : 0;
            sinceS = std::max(sinceS, startS - SUBFRAME_S * std::floor(queuedS / SUBFRAME_S));
        }
        last = {startS, startS + busyS};
        cell.waitingS += last.endS - sinceS;
        cell.newBytes += pdu.GetSize();
    }

    void Measured(uint64_t imsi, uint16_t cellId, uint16_t, LteRrcSap::MeasurementReport report)
    {
        auto& rsrpDbm = users.at(imsi - 1).rsrpDbm;
        const auto& results = report.measResults;
        rsrpDbm[cellId - 1] =
            EutranMeasurementMapping::RsrpRange2Dbm(results.measResultPCell.rsrpResult);
        for (const auto& neighbour : results.measResultListEutra)
        {
            rsrpDbm[neighbour.physCellId - 1] =
                EutranMeasurementMapping::RsrpRange2Dbm(neighbour.rsrpResult);
        }
    }

    void HandedOver(uint64_t imsi, uint16_t, uint16_t)
    {
        users[imsi - 1].handovers++;
    }

    void Failed(uint64_t imsi, uint16_t, uint16_t)
    {
        users[imsi - 1].failures++;
    }

    const Network& m_network;
    std::vector<Service> m_lastServed; // By user.
};

} // namespace cellnap
