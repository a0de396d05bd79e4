// An ns-3 LTE network that another program steps through time. It takes a command a line:
//
//   cell X Y Z TX_DBM    add an eNB; all come before the first user
//   user X Y Z SEED      add a user; all come before the first run
//   rate USER BPS        set a user's mean downlink traffic
//   power CELL TX_DBM    set a cell's transmit power
//   handover USER CELL   start an X2 handover
//   run MS               simulate for so long, then print one line of JSON about that time
//
// Its arguments are the carrier's number of resource blocks, and ns-3's run number.

#include "counters.h"
#include "flow.h"
#include "network.h"

#include <ns3/rng-seed-manager.h>

#include <deque>
#include <iostream>
#include <optional>
#include <utility>

using namespace cellnap;

template <typename T>
static T
Next()
{
    T value;
    NS_ABORT_MSG_UNLESS(std::cin >> value, "A command lacks a number");
    return value;
}

static Vector
NextPosition()
{
    return {Next<double>(), Next<double>(), Next<double>()}; // Braces read them in order.
}

static void
Print(const Network& network, const Counters& counters, std::deque<Flow>& flows)
{
    std::cout << R"({"cells":[)";
    for (size_t i = 0; i < network.cells.size(); i++)
    {
        const CellCounters& cell = counters.cells[i];
        std::cout << (i ? "," : "") << R"({"prbs":)" << cell.prbs
                  << R"(,"sent_bytes":)" << cell.sentBytes
                  << R"(,"new_bytes":)" << cell.newBytes
                  << R"(,"waiting_s":)" << cell.waitingS << "}";
    }
    std::cout << R"(],"users":[)";
    for (size_t i = 0; i < flows.size(); i++)
    {
        const UserCounters& user = counters.users[i];
        std::cout << (i ? "," : "") << R"({"cell":)" << network.CellOf(i)
                  << R"(,"sent_bytes":)" << user.sentBytes
                  << R"(,"offered_bytes":)" << std::exchange(flows[i].offeredBytes, 0)
                  << R"(,"delivered_bytes":)" << std::exchange(flows[i].deliveredBytes, 0)
                  << R"(,"handovers":)" << user.handovers
                  << R"(,"failures":)" << user.failures
                  << R"(,"rsrp_dbm":[)";
        const char* comma = "";
        for (auto [cell, dbm] : user.rsrpDbm)
        {
            std::cout << std::exchange(comma, ",") << "[" << cell << "," << dbm << "]";
        }
        std::cout << "]}";
    }
    std::cout << "]}" << std::endl;
}

int
main(int argc, char* argv[])
{
    NS_ABORT_MSG_UNLESS(argc == 3, "Give the number of resource blocks, and a run number");
    RngSeedManager::SetRun(std::stoull(argv[2]));
    Network network(std::stoi(argv[1]));
    std::deque<Flow> flows; // ns-3 points to them, so they must not move.
    std::optional<Counters> counters;

    for (std::string command; std::cin >> command;)
    {
        if (command == "cell")
        {
            Vector position = NextPosition();
            network.AddCell(position, Next<double>());
        }
        else if (command == "user")
        {
            Ipv4Address address = network.AddUser(NextPosition());
            Ptr<Node> user = network.users.back()->GetNode();
            flows.emplace_back(network.Gateway(), user, address, Next<uint32_t>());
        }
        else if (command == "rate")
        {
            Flow& flow = flows.at(Next<size_t>());
            flow.SetRate(Next<double>());
        }
        else if (command == "power")
        {
            Ptr<LteEnbPhy> phy = network.cells.at(Next<size_t>())->GetPhy();
            phy->SetTxPower(Next<double>());
        }
        else if (command == "handover")
        {
            auto user = Next<size_t>();
            network.HandOver(user, Next<int>());
        }
        else
        {
            NS_ABORT_MSG_UNLESS(command == "run", "There is no command " << command);
            if (!counters)
            {
                counters.emplace(network);
            }
            Simulator::Stop(MilliSeconds(Next<uint64_t>()));
            Simulator::Run();
            Print(network, *counters, flows);
            counters->Reset();
        }
    }
    Simulator::Destroy();
}
